import fs from "node:fs";
import path from "node:path";
import { fileError, showFault } from "../config/faults.ts";
import { readText } from "../config/text.ts";
import { checkClass, checkPrerequisites } from "../plugins/admission.ts";
import type { BundleManifest } from "../plugins/bundle.ts";
import { listShippableFiles } from "../plugins/bundle-signing.ts";
import { type Description, driftRefusal, findDrift } from "../plugins/drift.ts";
import { execOf, readManifest } from "../plugins/manifest.ts";
import type { Manifest } from "../protocol/formats/manifest.ts";
import { isObject } from "../protocol/json.ts";
import type { TrustClass } from "../protocol/vocabulary.ts";
import { Refusal } from "../trust/refusal.ts";

/** A bundle whose manifest is sound and whose executable is there. */
export function openBundle(folder: string): BundleManifest {
  const { manifest, document } = readManifest(folder);
  if (!fs.statSync(path.join(folder, execOf(manifest)), { throwIfNoEntry: false })?.isFile())
    throw document.error(["transport", "exec"], `the bundle has no file ${manifest.transport.exec}`);
  return { folder, manifest, document };
}

/** What admission would refuse a sound bundle for. Only warnings, as evo's tool passes them: it may be for another device. */
export function foreseeRefusals(manifest: Manifest, trustClass: TrustClass): string[] {
  return [checkPrerequisites, checkClass].flatMap((check) => {
    try {
      check(manifest, trustClass);
      return [];
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      // evo's tool takes no in-process bundle at all.
      if (manifest.transport.type === "in-process") throw new Refusal("transport", error.cause, error.remedy);
      return `this steward would refuse it: ${error.message}`;
    }
  });
}

/** All that can be checked of a bundle with no key and no catalogue. */
export async function inspect(folder: string): Promise<{ manifest: Manifest; files: string[]; warnings: string[] }> {
  const { manifest, document } = openBundle(folder);
  const warnings = [...document.warnings.map(showFault), ...foreseeRefusals(manifest, manifest.trust.class)];
  return { manifest, files: await listShippableFiles(folder), warnings };
}

/** Finds drift without a process, from a file that holds what the plugin would answer to `describe`. */
export function checkDescription(manifest: Manifest, file: string): void {
  const { text } = readText(file);
  let offered: unknown;
  try {
    offered = JSON.parse(text);
  } catch {
    throw fileError(file, "not valid JSON");
  }
  const isList = (value: unknown) => value === undefined || Array.isArray(value);
  if (!isObject(offered) || !isList(offered.request_types) || !isList(offered.course_correct_verbs))
    throw fileError(file, "must hold an object with the lists request_types and course_correct_verbs");
  const drift = findDrift(manifest, { runtime_capabilities: offered } as Description);
  if (drift) throw fileError(file, driftRefusal(drift).message);
}
