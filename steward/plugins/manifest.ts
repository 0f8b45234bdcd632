import path from "node:path";
import validVersion from "semver/functions/valid.js";
import { type Fault, throwIfAny } from "../config/faults.ts";
import { checkFormat } from "../config/formats.ts";
import { TomlDocument } from "../config/toml.ts";
import type { Manifest } from "../protocol/formats/manifest.ts";
import { isObject } from "../protocol/json.ts";
import { quote } from "../protocol/suggest.ts";
import type { Path } from "../protocol/validation.ts";

export const MANIFEST_FILE = "manifest.toml";
export const SIGNATURE_FILE = "manifest.sig";
/** A bundle in the data root shares its folder with these. They are never part of it. */
export const DATA_FOLDERS = ["state", "credentials"];
/** At a bundle's top, what is neither digested nor copied. */
export const NOT_CONTENT = [MANIFEST_FILE, SIGNATURE_FILE, ".git", ...DATA_FOLDERS];

export const isScript = (manifest: Manifest): boolean => /\.m?js$/.test(manifest.transport.exec);

/** The executable's path as a `[files]` table would spell it. */
export const execOf = (manifest: Manifest): string => path.posix.normalize(manifest.transport.exec);

export function readManifest(folder: string): { manifest: Manifest; document: TomlDocument } {
  const document = TomlDocument.read(path.join(folder, MANIFEST_FILE));
  return { manifest: parseManifest(document), document };
}

export function parseManifest(document: TomlDocument): Manifest {
  const manifest = checkFormat("manifest", document, {
    capabilities: {},
    ...(withoutEmpties(document.json) as object),
  });
  const faults: Fault[] = [];
  for (const [at, message] of contradictionsIn(manifest)) faults.push(document.fault(at, message));
  throwIfAny(faults);
  return manifest;
}

/** The signature does not cover the key of an empty list or table, so one must mean what no key means. */
function withoutEmpties(value: unknown): unknown {
  if (!isObject(value)) return value;
  const members = Object.entries(value).map(([key, member]) => [key, withoutEmpties(member)] as const);
  return Object.fromEntries(
    members.filter(([, member]) => typeof member !== "object" || Object.keys(member as object).length > 0),
  );
}

function* contradictionsIn(manifest: Manifest): Generator<[Path, string]> {
  const { kind, capabilities, files = {} } = manifest;
  // The schema's pattern lets through some that cannot be compared.
  for (const [at, version] of [
    [["plugin", "version"], manifest.plugin.version],
    [["prerequisites", "evo_min_version"], manifest.prerequisites.evo_min_version],
  ] as const) {
    if (!validVersion(version)) yield [at, `${at.join(".")} must be a semantic version such as "1.0.0"`];
  }
  if (!capabilities[kind.interaction])
    yield [["kind", "interaction"], `a ${kind.interaction} needs [capabilities.${kind.interaction}]`];
  if (kind.interaction === "respondent" && capabilities.warden)
    yield [["capabilities", "warden"], 'this table needs kind.interaction = "warden"'];
  if (kind.instance === "factory" && !capabilities.factory)
    yield [["kind", "instance"], "a factory needs [capabilities.factory]"];
  if (kind.instance === "singleton" && capabilities.factory)
    yield [["capabilities", "factory"], 'this table needs kind.instance = "factory"'];

  const { course_correct_verbs: verbs, fast_path_verbs: fastVerbs = [] } = capabilities.warden ?? {};
  for (const verb of fastVerbs) {
    if (verbs && !verbs.includes(verb))
      yield [["capabilities", "warden", "fast_path_verbs"], `${quote(verb)} is not in course_correct_verbs`];
  }
  if (!staysInBundle(execOf(manifest)))
    yield [["transport", "exec"], "transport.exec must name a file inside the bundle, outside state and credentials"];
  for (const file of Object.keys(files)) {
    if (!staysInBundle(file) || file !== path.posix.normalize(file))
      yield [["files", file], `${quote(file)} is not a plain path inside the bundle`];
  }
}

function staysInBundle(file: string): boolean {
  const [top = ""] = file.split("/");
  return !["", ".", "..", ...NOT_CONTENT].includes(top) && !file.includes("\0");
}
