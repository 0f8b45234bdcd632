import path from "node:path";
import { FileError, showFault, unlessAbsent } from "../config/faults.ts";
import { readSmallFile } from "../config/files.ts";
import type { TomlDocument } from "../config/toml.ts";
import type { Manifest } from "../protocol/formats/manifest.ts";
import { quote } from "../protocol/suggest.ts";
import {
  type BundleClaim,
  bundleMessage,
  establishTrust,
  type Trust,
  type TrustPolicy,
} from "../trust/bundle-signature.ts";
import { sha256Of } from "../trust/keys.ts";
import { type Check, Refusal } from "../trust/refusal.ts";
import { digestFiles, listBundleFiles } from "./bundle-files.ts";
import { execOf, SIGNATURE_FILE } from "./manifest.ts";

export interface BundleManifest {
  folder: string;
  manifest: Manifest;
  document: TomlDocument;
}

/** A bundle as it was when it was verified. */
export interface Bundle extends BundleManifest {
  claim: BundleClaim;
  trust: Trust;
  /** What a revocation names it by. */
  digest: string;
  /** By path, the digest of every file that the plugin will see. */
  files: Map<string, string>;
  warnings: string[];
}

export const REINSTALL = 'install the bundle again, or run "steward plugin sign" if the change is yours';

/** Turns a fault in a file into the refusal of the plugin that needs it. */
export function asRefusal(error: unknown, check: Check, remedy: string): unknown {
  return error instanceof FileError ? new Refusal(check, error.message, remedy) : error;
}

/** Checks signature, key and every listed file. Throws a `Refusal`. */
export async function verifyBundle(found: BundleManifest, policy: TrustPolicy): Promise<Bundle> {
  try {
    return await verify(found, policy);
  } catch (error) {
    throw asRefusal(error, "files", REINSTALL);
  }
}

async function verify({ folder, manifest, document }: BundleManifest, policy: TrustPolicy): Promise<Bundle> {
  const exec = execOf(manifest);
  const execDigest = (await digestFiles(folder, [exec])).get(exec) as string;
  const signature = unlessAbsent(() => readSmallFile(path.join(folder, SIGNATURE_FILE)));
  const claim = {
    name: manifest.plugin.name,
    trustClass: manifest.trust.class,
    message: bundleMessage(document.exact, execDigest),
    signature,
  };
  const trust = establishTrust(claim, policy);

  const others = (await listBundleFiles(folder)).filter((file) => file !== exec);
  const warnings = document.warnings.map(showFault);
  let files = new Map<string, string>();
  if (manifest.files) files = await checkListedFiles(folder, new Map(Object.entries(manifest.files)), others);
  else if (!signature) files = await digestFiles(folder, others);
  else if (others.length > 0) {
    warnings.push(
      `the signature does not cover ${showSome(others)}, which the plugin will not see; "steward plugin sign" covers every file`,
    );
  }
  return {
    folder,
    manifest,
    document,
    claim,
    trust,
    digest: sha256Of(claim.message),
    files: files.set(exec, execDigest),
    warnings,
  };
}

async function checkListedFiles(
  folder: string,
  listed: Map<string, string>,
  present: string[],
): Promise<Map<string, string>> {
  const unlisted = present.filter((file) => !listed.has(file));
  if (unlisted.length > 0)
    throw new Refusal("files", `[files] does not list ${showSome(unlisted)}`, `remove what was added, ${REINSTALL}`);
  const digests = await digestFiles(folder, listed.keys());
  const changed = [...listed]
    .filter(([file, digest]) => digests.get(file) !== digest.toLowerCase())
    .map(([file]) => file);
  if (changed.length > 0) throw new Refusal("files", `${showSome(changed)} changed after signing`, REINSTALL);
  return digests;
}

const MOST_NAMED = 3;

function showSome(files: string[]): string {
  const more = files.length > MOST_NAMED ? ` and ${files.length - MOST_NAMED} more` : "";
  return files.slice(0, MOST_NAMED).map(quote).join(", ") + more;
}
