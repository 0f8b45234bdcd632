import { describeSubject } from "../fabric/aliases.ts";
import type { Change } from "../fabric/fabric.ts";
import { updateFacet } from "../fabric/facets.ts";
import { mergeSubjects, splitSubject } from "../fabric/identity.ts";
import type { Instances } from "../fabric/instances.ts";
import { findSubject } from "../fabric/lookup.ts";
import {
  forceRetractAddressing,
  forceRetractRelation,
  suppressRelation,
  unsuppressRelation,
} from "../fabric/overrides.ts";
import { assertRelation, retractRelation } from "../fabric/relations.ts";
import { announceSubject, retractAddressing } from "../fabric/subjects.ts";
import type { Views } from "../fabric/tables.ts";
import { refusal } from "../protocol/errors.ts";
import { checkBase64 } from "../protocol/payload.ts";
import { STATE_FACET } from "../protocol/vocabulary.ts";
import type { PluginHandlers } from "./host.ts";
import type { Run } from "./run.ts";

/** By run, when its changes so far have settled. Never rejects. */
const lastWrites = new WeakMap<Run, Promise<void>>();

function tracked(run: Run, writing: Promise<void>): Promise<void> {
  const earlier = lastWrites.get(run);
  // A refusal comes at once, ahead of the changes before it.
  lastWrites.set(
    run,
    writing.catch(() => earlier),
  );
  return writing;
}

const write = (run: Run, change: (change: Change) => void): Promise<void> =>
  tracked(run, run.host.fabric.write(run.claimant, change));

/** Sees what the plugin itself sent before, even if it did not wait for the answer; waits for no one else's sync. */
async function read<Answer>(run: Run, look: (views: Views) => Answer): Promise<Answer> {
  await lastWrites.get(run);
  return look(run.host.fabric.committed);
}

function asAdmin(run: Run, change: (change: Change) => void): Promise<void> {
  if (!run.plugin.manifest.capabilities.admin)
    throw refusal("admin_capability_not_declared", "the manifest lacks capabilities.admin = true");
  return write(run, change);
}

function instancesOf(run: Run): Instances {
  if (run.instances) return run.instances;
  throw refusal("not_a_factory", 'the manifest does not say kind.instance = "factory"');
}

/** What each frame from a plugin does to the fabric. */
export const fabricHandlers = {
  report_state: ({ priority }, run) =>
    run.host.log.debug({ plugin: run.plugin.name, priority }, "the plugin reported its state"),
  announce_subject: ({ announcement }, run) => write(run, (change) => announceSubject(change, announcement)),
  update_subject_state: ({ addressing, state }, run) =>
    write(run, (change) => updateFacet(change, addressing, STATE_FACET, state, false)),
  update_subject_facet: ({ addressing, facet, value, merge }, run) =>
    write(run, (change) => updateFacet(change, addressing, facet, value, merge ?? false)),
  retract_subject: ({ addressing, reason }, run) =>
    write(run, (change) => retractAddressing(change, addressing, reason)),
  assert_relation: ({ assertion }, run) => write(run, (change) => assertRelation(change, assertion)),
  retract_relation: ({ retraction }, run) => write(run, (change) => retractRelation(change, retraction)),
  announce_instance: ({ announcement }, run) =>
    tracked(run, instancesOf(run).announce(announcement.instance_id, announcement.payload.length)),
  retract_instance: ({ instance_id }, run) => tracked(run, instancesOf(run).retract(instance_id)),
  report_custody_state: ({ handle, payload, health }, run) =>
    run.custodies.report(handle, checkBase64(payload, "payload"), health),
  end_custody: ({ handle }, run) => run.custodies.end(handle),
  describe_alias: ({ subject_id }, run) => read(run, (views) => ({ record: views.aliases.get(subject_id) ?? null })),
  describe_subject: ({ subject_id }, run) =>
    read(run, () => ({ result: describeSubject(run.host.fabric, subject_id) })),
  resolve_addressing: ({ addressing }, run) =>
    read(run, (views) => ({ canonical_id: findSubject(views, addressing)?.id ?? null })),
  emit_plugin_event: ({ event_type, payload = null }, run) =>
    write(run, ({ tx, by }) => tx.emit({ type: "plugin_event", claimant_token: by.token, event_type, payload })),
  merge_subjects: (order, run) => asAdmin(run, (change) => mergeSubjects(change, order)),
  split_subject: (order, run) => asAdmin(run, (change) => splitSubject(change, order)),
  forced_retract_addressing: (order, run) => asAdmin(run, (change) => forceRetractAddressing(change, order)),
  forced_retract_claim: (order, run) => asAdmin(run, (change) => forceRetractRelation(change, order)),
  suppress_relation: (order, run) => asAdmin(run, (change) => suppressRelation(change, order)),
  unsuppress_relation: (order, run) => asAdmin(run, (change) => unsuppressRelation(change, order)),
} satisfies Partial<PluginHandlers>;
