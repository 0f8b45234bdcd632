import path from "node:path";
import compareVersions from "semver/functions/compare.js";
import type { Catalogue, Shelf } from "../catalogue/catalogue.ts";
import { findShape, type ShelfShape } from "../catalogue/shapes.ts";
import { unlessAbsent } from "../config/faults.ts";
import { listFolder } from "../config/files.ts";
import type { Settings } from "../config/settings.ts";
import { TomlDocument } from "../config/toml.ts";
import type { Manifest } from "../protocol/formats/manifest.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import { EVO_VERSION, isStronger, type TrustClass } from "../protocol/vocabulary.ts";
import type { TrustPolicy } from "../trust/bundle-signature.ts";
import { Refusal } from "../trust/refusal.ts";
import { asRefusal, type Bundle, type BundleManifest, verifyBundle } from "./bundle.ts";
import { isScript } from "./manifest.ts";

export interface AdmissionRules {
  settings: Settings;
  catalogue: Catalogue;
  policy: TrustPolicy;
  /** Where compiled shapes are kept. Only the daemon gives one. */
  shapeCache?: string;
}

/** A bundle that passed every check that needs no process. */
export interface Admitted extends Bundle {
  name: string;
  shelf: Shelf;
  shape: ShelfShape;
  /** The version that the code gives, when a reloaded manifest says another. */
  codeVersion?: string;
}

/** Throws a `Refusal`. */
export async function admit(
  found: BundleManifest,
  { settings, catalogue, policy, shapeCache }: AdmissionRules,
): Promise<Admitted> {
  const { manifest } = found;
  const { name } = manifest.plugin;
  checkPrerequisites(manifest);
  const bundle = await verifyBundle(found, policy);
  checkClass(manifest, bundle.trust.trustClass);
  if (manifest.transport.type === "in-process" && listFolder(dataFoldersOf(settings, name).credentials).length > 0) {
    throw new Refusal("transport", "an in-process plugin may hold no credentials", "run it out of process");
  }
  const shelf = shelfFor(manifest, catalogue);
  const shape = await findShape(settings.catalogue.shapes_dir, shelf.address, manifest.target.shape, shapeCache).catch(
    (error) => {
      throw asRefusal(error, "shape", "correct the shelf's shape file");
    },
  );
  if (shape.kind && !manifest.capabilities[shape.kind]) {
    throw new Refusal(
      "shape",
      `the shape of ${shelf.address} is for a ${shape.kind}`,
      `make the plugin a ${shape.kind}, or target another shelf`,
    );
  }
  readPluginConfig(settings, name);
  return { ...bundle, name, shelf, shape };
}

export function checkPrerequisites(manifest: Manifest): void {
  const { prerequisites, transport } = manifest;
  const { evo_min_version: needed, os_family: family = "linux" } = prerequisites;
  if (compareVersions(needed, EVO_VERSION, true) > 0) {
    throw new Refusal(
      "prerequisites",
      `the plugin needs evo ${needed}, and this steward speaks ${EVO_VERSION}`,
      "use an older build of the plugin, or a newer steward",
    );
  }
  if (family !== "linux" && family !== "any") {
    throw new Refusal("prerequisites", `the plugin is for the system ${quote(family)}`, "use a build for linux");
  }
  if (transport.type === "out-of-process") return;
  if (!isScript(manifest)) {
    throw new Refusal(
      "transport",
      "only a .js or .mjs module runs in process; one compiled into evo cannot",
      "use the plugin's out-of-process build",
    );
  }
  if (prerequisites.outbound_network)
    throw new Refusal("transport", "an in-process plugin may not use the network", "run it out of process");
}

/** What the manifest asks for must be open to the class that the plugin really gets. */
export function checkClass(manifest: Manifest, trustClass: TrustClass): void {
  const needs = (what: string, weakest: "platform" | "privileged"): void => {
    if (!isStronger(weakest, trustClass)) return;
    throw new Refusal(
      "trust_class",
      `${what} needs the class ${weakest}, and the plugin has ${trustClass}`,
      "ask for that class, and sign with a key that gives it",
    );
  };
  if (manifest.capabilities.admin) needs("capabilities.admin", "privileged");
  if (manifest.transport.type === "in-process") needs("running in process", "platform");
}

export function shelfFor({ target }: Manifest, { shelves }: Catalogue): Shelf {
  const shelf = shelves.get(target.shelf);
  if (!shelf) {
    const cause = `the catalogue has no shelf ${quote(target.shelf)} in use${didYouMean(target.shelf, shelves.keys())}`;
    throw new Refusal("shelf", cause, "add the shelf in an overlay under catalogue.d, or correct target.shelf");
  }
  const shapes = [shelf.shape, ...shelf.olderShapes];
  if (shapes.includes(target.shape)) return shelf;
  throw new Refusal(
    "shape",
    `the plugin is for shape ${target.shape}, and ${shelf.address} admits ${shapes.join(", ")}`,
    "use a build for that shape, or add this one to shape_supports",
  );
}

export function dataFoldersOf(settings: Settings, name: string): { state: string; credentials: string } {
  const folder = path.join(settings.plugins.plugin_data_root, name);
  return { state: path.join(folder, "state"), credentials: path.join(folder, "credentials") };
}

export function readPluginConfig(settings: Settings, name: string): TomlDocument | undefined {
  try {
    return unlessAbsent(() => TomlDocument.read(path.join(settings.plugins.config_dir, `${name}.toml`)));
  } catch (error) {
    throw asRefusal(error, "config", "correct the file");
  }
}
