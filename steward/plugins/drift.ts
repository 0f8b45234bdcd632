import type { Manifest } from "../protocol/formats/manifest.ts";
import type { ToPluginAnswer } from "../protocol/schemas/plugin-wire.ts";
import { Refusal } from "../trust/refusal.ts";

export type Description = ToPluginAnswer<"describe">["description"];

export interface Drift {
  missing_in_implementation: string[];
  missing_in_manifest: string[];
}

const REMEDY = "make the manifest and the code agree, and sign the bundle again";

export function checkIdentity({ plugin }: Manifest, { identity }: Description): void {
  for (const field of ["name", "version", "contract"] as const) {
    if (identity[field] === plugin[field]) continue;
    throw new Refusal(
      "drift",
      `the plugin says that its ${field} is ${identity[field]}, and the manifest says ${plugin[field]}`,
      REMEDY,
    );
  }
}

/** Where the request types and verbs that a plugin offers differ from those that its manifest declares. */
export function findDrift(
  { capabilities: { respondent, warden } }: Manifest,
  { runtime_capabilities: offered }: Description,
): Drift | undefined {
  const drift: Drift = { missing_in_implementation: [], missing_in_manifest: [] };
  const compare = (declared: string[], implemented: string[]): void => {
    drift.missing_in_implementation.push(...declared.filter((name) => !implemented.includes(name)).sort());
    drift.missing_in_manifest.push(...implemented.filter((name) => !declared.includes(name)).sort());
  };
  if (respondent) compare(respondent.request_types ?? [], offered.request_types ?? []);
  if (warden?.course_correct_verbs) compare(warden.course_correct_verbs, offered.course_correct_verbs ?? []);
  return drift.missing_in_implementation.length + drift.missing_in_manifest.length > 0 ? drift : undefined;
}

/** A reference plugin's code is the installed package's, which may have grown since its bundle was signed. */
export const isTolerable = (drift: Drift, { plugin }: Manifest): boolean =>
  plugin.name.startsWith("steward.") && drift.missing_in_implementation.length === 0;

export function driftRefusal({
  missing_in_implementation: unimplemented,
  missing_in_manifest: undeclared,
}: Drift): Refusal {
  const causes = [
    ...(unimplemented.length > 0
      ? [`the manifest declares ${unimplemented.join(", ")}, which the plugin does not offer`]
      : []),
    ...(undeclared.length > 0
      ? [`the plugin offers ${undeclared.join(", ")}, which the manifest does not declare`]
      : []),
  ];
  return new Refusal("drift", causes.join("; "), REMEDY);
}
