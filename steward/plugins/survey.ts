import path from "node:path";
import compareVersions from "semver/functions/compare.js";
import type { Catalogue, Slot } from "../catalogue/catalogue.ts";
import { type Fault, showFault } from "../config/faults.ts";
import { messageOf } from "../protocol/errors.ts";
import type { Manifest } from "../protocol/formats/manifest.ts";
import { compareText } from "../protocol/json.ts";
import type { PluginReport } from "../protocol/schemas/shared.ts";
import { Refusal } from "../trust/refusal.ts";
import { type AdmissionRules, type Admitted, admit, shelfFor } from "./admission.ts";
import type { BundleManifest } from "./bundle.ts";
import { discoverBundles } from "./discovery.ts";
import { readManifest } from "./manifest.ts";
import { place, whyUnplaced } from "./placement.ts";

/** What became of one bundle. It runs if, and only if, it has a slot. */
export interface Finding {
  name: string;
  folder: string;
  manifest?: Manifest;
  admitted?: Admitted;
  slot?: Slot;
  refusal?: Refusal;
  /** The folder of the bundle that has its name. */
  shadowedBy?: string;
}

export interface Survey {
  findings: Finding[];
  faults: Fault[];
}

/**
 * Discovers, admits and places every bundle, and starts nothing. The result does not depend on the order of discovery.
 * A plugin in `kept` stays as it was admitted, whatever has become of its folder.
 */
export async function survey(rules: AdmissionRules, isWanted = startsByItself, kept: Admitted[] = []): Promise<Survey> {
  const faults: Fault[] = [];
  const findings = kept.map((plugin) => reexamine(plugin, rules.catalogue));
  const winners = new Map<string, BundleManifest>(kept.map((plugin) => [plugin.name, plugin]));
  const keptFolders = new Set(kept.map((plugin) => plugin.folder));
  for (const root of [...new Set(rules.settings.plugins.search_roots)].reverse()) {
    const readable = discoverBundles(root, faults).flatMap((folder) => {
      if (keptFolders.has(folder)) return [];
      try {
        return { folder, ...readManifest(folder) };
      } catch (error) {
        findings.push({
          name: path.basename(folder),
          folder,
          refusal: new Refusal("manifest", messageOf(error), "correct the manifest, and sign the bundle again"),
        });
        return [];
      }
    });
    for (const found of readable.sort((a, b) =>
      compareVersions(b.manifest.plugin.version, a.manifest.plugin.version, true),
    )) {
      const { name } = found.manifest.plugin;
      const winner = winners.get(name);
      if (winner) findings.push({ name, folder: found.folder, manifest: found.manifest, shadowedBy: winner.folder });
      else winners.set(name, found);
    }
  }
  for (const found of [...winners.values()].slice(kept.length)) findings.push(await examine(found, rules));

  for (const shelf of rules.catalogue.shelves.values()) {
    const contenders = findings.filter(
      ({ admitted }) => admitted?.shelf.address === shelf.address && isWanted(admitted.manifest),
    );
    const placed = place(
      shelf,
      contenders.map((finding) => finding.admitted as Admitted),
    );
    for (const finding of contenders) {
      finding.slot = placed.get(finding.admitted as Admitted);
      if (!finding.slot) finding.refusal = whyUnplaced(shelf, finding.admitted as Admitted, placed);
    }
  }
  return { findings: findings.sort((a, b) => compareText(a.name, b.name) || compareText(a.folder, b.folder)), faults };
}

export const startsByItself = (manifest: Manifest): boolean => manifest.lifecycle.autostart ?? true;

function reexamine(admitted: Admitted, catalogue: Catalogue): Finding {
  const { name, folder, manifest } = admitted;
  try {
    shelfFor(manifest, catalogue);
    return { name, folder, manifest, admitted };
  } catch (error) {
    return { name, folder, manifest, refusal: error as Refusal };
  }
}

async function examine(found: BundleManifest, rules: AdmissionRules): Promise<Finding> {
  const finding = { name: found.manifest.plugin.name, folder: found.folder, manifest: found.manifest };
  try {
    return { ...finding, admitted: await admit(found, rules) };
  } catch (error) {
    // Whatever one bundle does to its checks, the others are still admitted.
    return {
      ...finding,
      refusal: error instanceof Refusal ? error : new Refusal("files", messageOf(error), "install the bundle again"),
    };
  }
}

/** The report on a bundle, as far as it is known without a process. */
export function reportOf({ name, folder, manifest, admitted, slot, refusal, shadowedBy }: Finding): PluginReport {
  return {
    name,
    folder,
    state: refusal ? "refused" : shadowedBy ? "shadowed" : "stopped",
    version: manifest?.plugin.version,
    shelf: manifest?.target.shelf,
    slot: slot?.name,
    trust_class: admitted?.trust.trustClass,
    signed_by: admitted?.trust.key?.name,
    digest: admitted?.digest,
    refusal: refusal?.toJSON(),
    warnings: shadowedBy
      ? [`${shadowedBy} has the same name, and wins`]
      : [...(admitted?.warnings ?? []), ...(admitted?.shape.warnings.map(showFault) ?? [])],
  };
}
