import { type TObject, type TProperties, Type } from "@sinclair/typebox";
import { PLUGIN_STATES } from "../vocabulary.ts";
import {
  choice,
  count,
  flag,
  type Infer,
  json,
  longList,
  name,
  nullable,
  object,
  optional,
  tagged,
  text,
} from "./kit.ts";
import { Addressing, Cardinality, CatalogueSource, ClockTrust, Health, SplitStrategy } from "./shared.ts";

const happening = <T extends TProperties>(summary: string, fields: T): TObject<T> => object(fields, summary);

const claimant = { claimant_token: name() };
const custody = { ...claimant, handle_id: name() };
const subject = { ...claimant, canonical_id: name(), subject_type: name() };
const instance = { ...claimant, instance_id: name(), canonical_id: name(), shelf: name() };
const edge = { source_id: name(), predicate: name(), target_id: name() };
const excess = { side: choice(["source", "target"]), declared: Cardinality, observed_count: count() };

const admin = { admin_token: name() };
const given = { reason: nullable(text()) };
const succession = { old_subject_id: name(), new_subject_id: name() };
const versions = { ...claimant, from_version: name(), to_version: name() };
const appointment = { creator: name(), appointment_id: name() };
const watch = { creator: name(), watch_id: name() };
const fired = { fired_at_ms: count(), dispatch_outcome: text("`ok`, or `error:` with the class and subclass.") };
const invalid = { stage: name(), reason: text() };

/** Every type of happening, with its fields beside `type` and `at_ms`. */
export const HAPPENINGS = {
  custody_taken: happening("A warden took a custody.", { ...custody, shelf: name(), custody_type: name() }),
  custody_released: happening("A custody ended.", custody),
  custody_state_reported: happening("A warden reported on a custody.", { ...custody, health: Health }),
  custody_aborted: happening("A correction failed under `abort`, or the warden stopped.", {
    ...custody,
    shelf: name(),
    reason: text(),
  }),
  custody_degraded: happening("A correction failed under `partial_ok`.", { ...custody, shelf: name(), reason: text() }),

  subject_announced: happening("A subject came to be.", subject),
  subject_addressings_changed: happening("A subject gained or lost a claim, and lives on.", subject),
  subject_state_changed: happening("A subject's state was replaced.", {
    ...subject,
    prev_state: json(),
    new_state: json(),
  }),
  subject_facet_changed: happening("A facet other than `state` changed. Values are the merged ones; null is none.", {
    ...subject,
    facet: name(),
    prev_value: json(),
    new_value: json(),
  }),
  subject_forgotten: happening("A subject lost its last addressing.", subject),
  subject_conflict_detected: happening("An announcement touched several subjects, and changed none.", {
    ...claimant,
    addressings: longList(Addressing),
    canonical_ids: longList(name()),
  }),
  subject_conflict_resolved: happening("A conflict ended.", { ...claimant, canonical_ids: longList(name()) }),
  factory_instance_announced: happening("A factory announced an instance.", { ...instance, payload_bytes: count() }),
  factory_instance_retracted: happening("An instance was retracted, or expired.", instance),

  relation_asserted: happening("A relation came to be.", { ...claimant, ...edge }),
  relation_forgotten: happening("A relation lost its last claimant, or one of its ends.", {
    ...claimant,
    ...edge,
    reason: tagged({
      claims_retracted: { retracting_claimant_token: name() },
      subject_cascade: { forgotten_subject: name() },
    }),
  }),
  relation_cardinality_violation: happening("A relation was stored past its cardinality.", {
    ...claimant,
    ...edge,
    ...excess,
  }),

  subject_merged: happening("Two subjects became one.", {
    ...admin,
    source_ids: longList(name()),
    new_id: name(),
    ...given,
  }),
  subject_split: happening("A subject became several.", {
    ...admin,
    source_id: name(),
    new_ids: longList(name()),
    strategy: SplitStrategy,
    ...given,
  }),
  subject_addressing_forced_retract: happening("An admin withdrew a plugin's claim on an addressing.", {
    ...admin,
    target_token: name(),
    canonical_id: name(),
    scheme: name(),
    value: text(),
    ...given,
  }),
  relation_claim_forced_retract: happening("An admin withdrew a plugin's claim on a relation.", {
    ...admin,
    target_token: name(),
    ...edge,
    ...given,
  }),
  relation_suppressed: happening("A relation was hidden.", { ...admin, ...edge, ...given }),
  relation_suppression_reason_updated: happening("A hidden relation was given another reason.", {
    ...admin,
    ...edge,
    old_reason: nullable(text()),
    new_reason: nullable(text()),
  }),
  relation_unsuppressed: happening("A hidden relation is shown again.", { ...admin, ...edge }),
  relation_rewritten: happening("A merge or split moved an end of a relation. `target_id` is its other end.", {
    ...admin,
    predicate: name(),
    ...succession,
    target_id: name(),
  }),
  relation_split_ambiguous: happening("An explicit split had no assignment for a relation, which went to every part.", {
    ...admin,
    source_subject: name(),
    predicate: name(),
    other_endpoint_id: name(),
    candidate_new_ids: longList(name()),
  }),
  relation_cardinality_violated_post_rewrite: happening("A merge or split left a subject past a cardinality.", {
    ...admin,
    subject_id: name(),
    predicate: name(),
    ...excess,
  }),
  relation_claim_suppression_collapsed: happening(
    "A merge joined a shown relation to a hidden one, and hid its claim.",
    {
      ...admin,
      subject_id: name(),
      predicate: name(),
      target_id: name(),
      demoted_claimant_token: name(),
      surviving_suppression_record: object({ ...admin, suppressed_at_ms: count(), ...given }),
    },
  ),
  claim_reassigned: happening("A merge or split moved a plugin's claim.", {
    ...admin,
    ...claimant,
    kind: choice(["addressing", "relation"]),
    ...succession,
    scheme: optional(name()),
    value: optional(text()),
    predicate: optional(name()),
    target_id: optional(name()),
  }),

  plugin_event: happening("A plugin's own event.", { ...claimant, event_type: name(), payload: json() }),
  plugin_state_changed: happening("A plugin started, stopped, crashed or was parked.", {
    ...claimant,
    shelf: name(),
    slot: name(),
    state: choice(PLUGIN_STATES),
  }),
  plugin_health_changed: happening("A plugin's health check gave another result.", {
    ...claimant,
    shelf: name(),
    health: Health,
  }),
  plugin_admission_skipped: happening("A bundle was refused. `describe_plugins` has the details.", {
    ...claimant,
    reason: text(),
  }),
  plugin_manifest_drift: happening("A plugin describes itself otherwise than its manifest does.", {
    ...claimant,
    missing_in_implementation: longList(name()),
    missing_in_manifest: longList(name()),
    admitted: flag(),
  }),

  plugin_manifest_reloaded: happening("A running plugin was given another manifest.", {
    ...claimant,
    from_manifest_version: name(),
    to_manifest_version: name(),
  }),
  plugin_manifest_invalid: happening("`reload_manifest` was refused.", { ...claimant, ...invalid }),
  plugin_live_reload_started: happening("A live reload began.", versions),
  plugin_live_reload_completed: happening("A live reload succeeded.", { ...versions, state_blob_bytes: count() }),
  plugin_live_reload_failed: happening("A live reload failed. With `rolled_back`, the version before it runs.", {
    ...versions,
    ...invalid,
    rolled_back: flag(),
  }),
  flight_mode_changed: happening("A `flight_mode.set` request to `flight_mode.CLASS` succeeded.", {
    rack_class: name(),
    on: flag(),
  }),

  prompt_opened: happening("A plugin asks something of a person.", { ...claimant, prompt_id: name() }),
  prompt_closed: happening("A prompt ended. No happening holds its content or answer.", {
    ...claimant,
    prompt_id: name(),
    outcome: choice(["answered", "cancelled", "timed_out"]),
  }),
  appointment_approaching: happening("An appointment is within its `pre_fire_ms`.", {
    ...appointment,
    scheduled_for_ms: count(),
    fires_in_ms: count(),
  }),
  appointment_fired: happening("An appointment's request was answered, or failed.", {
    ...appointment,
    scheduled_for_ms: count(),
    ...fired,
  }),
  appointment_missed: happening("A moment passed unseen, and the miss policy let it go.", {
    ...appointment,
    scheduled_for_ms: count(),
    reason: choice(["drop_policy", "grace_window_exceeded"]),
  }),
  appointment_cancelled: happening("An appointment was cancelled.", { ...appointment, cancelled_by: name() }),
  clock_trust_changed: happening("The clock came to be believed, or ceased to be.", {
    from: ClockTrust,
    to: ClockTrust,
  }),
  clock_adjusted: happening("The wall clock jumped.", {
    delta_seconds: Type.Integer({ description: "Negative when it went back." }),
  }),
  watch_fired: happening("A watch's request was answered, or failed.", { ...watch, ...fired }),
  watch_missed: happening("A watch matched and did not fire.", {
    ...watch,
    suppressed_at_ms: count(),
    reason: choice(["in_cooldown", "loop", "rate_limited"]),
  }),
  watch_cancelled: happening("A watch was cancelled.", { ...watch, cancelled_by: name() }),
  watch_evaluation_throttled: happening(
    "Evaluations of a watch were dropped, for their rate or the cost of patterns.",
    {
      ...watch,
      dropped: count(),
    },
  ),
  reconciliation_applied: happening("A pair's warden took a new state.", {
    pair: name(),
    generation: count(),
    applied_state: json(),
  }),
  reconciliation_failed: happening("Composing or applying failed.", {
    pair: name(),
    generation: count(),
    error_class: name(),
    error_message: text(),
  }),

  catalogue_reloaded: happening("Another catalogue is in force.", {
    from_schema_version: count(),
    to_schema_version: count(),
    rack_count: count(),
  }),
  catalogue_invalid: happening("`reload_catalogue` was refused.", invalid),
  cardinality_violation: happening("A refused catalogue had no place for a running plugin.", {
    shelf: name(),
    reason: text(),
  }),
  subject_grammar_orphan: happening("Stored subjects have a type that the catalogue does not declare.", {
    subject_type: name(),
    count: count(),
    first_observed_at_ms: count(),
  }),
  subject_migrated: happening("An orphan was given a declared type, and a new id.", {
    old_id: name(),
    new_id: name(),
    from_type: name(),
    to_type: name(),
    migration_id: name(),
  }),
  grammar_migration_progress: happening("A batch of a migration was committed.", {
    migration_id: name(),
    from_type: name(),
    completed: count(),
    remaining: count(),
    batch_index: count(),
  }),
  grammar_orphans_accepted: happening("A type's orphans are kept as they are.", {
    subject_type: name(),
    reason: text(),
  }),
  catalogue_fallback: happening("The configured catalogue failed at boot.", {
    source: CatalogueSource,
    reason: text(),
  }),
};

export type HappeningType = keyof typeof HAPPENINGS;

/** A happening as a change emits it; the store adds the time. */
export type NewHappening = {
  [Type in HappeningType]: { type: Type } & Infer<(typeof HAPPENINGS)[Type]>;
}[HappeningType];

export type Happening<Type extends HappeningType = HappeningType> = Extract<NewHappening, { type: Type }> & {
  at_ms: number;
};
