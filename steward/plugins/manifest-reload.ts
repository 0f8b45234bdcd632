import path from "node:path";
import { isDeepStrictEqual } from "node:util";
import { messageOf, refusal } from "../protocol/errors.ts";
import { quote } from "../protocol/suggest.ts";
import { bundleMessage, establishTrust } from "../trust/bundle-signature.ts";
import { sha256Of } from "../trust/keys.ts";
import { Refusal } from "../trust/refusal.ts";
import { type Admitted, checkClass, checkPrerequisites } from "./admission.ts";
import { driftRefusal, findDrift, isTolerable } from "./drift.ts";
import type { Host } from "./host.ts";
import { refusalOnWire } from "./lifecycle.ts";
import { execOf, MANIFEST_FILE, parseManifest, SIGNATURE_FILE } from "./manifest.ts";
import { readSource, type Source } from "./reload-source.ts";
import type { Roster } from "./roster.ts";
import type { Run } from "./run.ts";

type Stage = "parse" | "schema" | "identity" | "transport" | "drift" | "trust";

/** Gives a running plugin other budgets, limits and policies with no restart. The code must be the same. */
export async function reloadManifest(name: string, source: Source, dryRun: boolean, host: Host, roster: Roster) {
  const supervisor = roster.get(name);
  const run = supervisor?.current;
  if (!supervisor || !run) throw refusal("reload_refused", `no plugin ${quote(name)} is running`);
  const { token: claimant_token, shelf, slot } = run.claimant;
  const progress = { stage: "parse" as Stage };
  let next: Admitted;
  try {
    next = amended(run, source, host, progress);
  } catch (error) {
    const { stage } = progress;
    await host.fabric.store.emit({
      type: "plugin_manifest_invalid",
      claimant_token,
      stage,
      reason: `the manifest failed the check of its ${stage}`,
    });
    throw stage === "trust" && error instanceof Refusal
      ? refusalOnWire(error)
      : refusal("manifest_invalid", messageOf(error), { stage });
  }

  const versions = {
    from_manifest_version: run.plugin.manifest.plugin.version,
    to_manifest_version: next.manifest.plugin.version,
  };
  if (dryRun) return versions;
  // A restart needs a copy with this manifest, and the installed folder may hold another version by then.
  await host.copies.provide({ ...next, folder: await host.copies.provide(run.plugin) });
  await host.fabric.store.write((tx) => tx.emit({ type: "plugin_manifest_reloaded", claimant_token, ...versions }));
  supervisor.amend(next);
  await host.fabric.enrol(name, versions.to_manifest_version, shelf, slot);
  return versions;
}

function amended(run: Run, source: Source, host: Host, progress: { stage: Stage }): Admitted {
  const { plugin, launchedAs, description } = run;
  const { document, signature } = readSource(source, path.join(plugin.folder, MANIFEST_FILE), (file) =>
    path.join(path.dirname(file), SIGNATURE_FILE),
  );
  progress.stage = "schema";
  const manifest = parseManifest(document);
  checkPrerequisites(manifest);

  progress.stage = "identity";
  if (manifest.plugin.name !== plugin.name)
    throw new Error(`plugin.name is ${manifest.plugin.name}, not ${plugin.name}`);
  progress.stage = "transport";
  for (const table of ["target", "kind", "transport", "trust", "files"] as const) {
    if (!isDeepStrictEqual(manifest[table], plugin.manifest[table]))
      throw new Error(`[${table}] cannot change while the plugin runs; install the bundle, and reload the plugin`);
  }
  progress.stage = "drift";
  const drift = description && findDrift(manifest, description);
  if (drift && !isTolerable(drift, manifest)) throw driftRefusal(drift);

  progress.stage = "trust";
  const claim = {
    ...plugin.claim,
    message: bundleMessage(document.exact, plugin.files.get(execOf(manifest)) as string),
    signature,
  };
  const trust = establishTrust(claim, host.trustPolicy());
  if (trust.trustClass !== plugin.trust.trustClass) {
    throw new Refusal(
      "trust_class",
      `the plugin runs as ${plugin.trust.trustClass}, and this signature gives ${trust.trustClass}`,
      "sign with a key that gives the same class",
    );
  }
  checkClass(manifest, trust.trustClass);
  const digest = sha256Of(claim.message);
  return {
    ...plugin,
    manifest,
    // Texts that differ only in layout share one copy, which must not be written anew under the process.
    document: [plugin, launchedAs].find((each) => each.digest === digest)?.document ?? document,
    claim,
    trust,
    digest,
    codeVersion: plugin.codeVersion ?? plugin.manifest.plugin.version,
  };
}
