import type { TObject, TProperties } from "@sinclair/typebox";
import { PLUGIN_STATES } from "../vocabulary.ts";
import { choice, count, flag, type Infer, json, longList, name, object, tagged, text } from "./kit.ts";
import { Addressing, Cardinality, CatalogueSource, Health } from "./shared.ts";

const happening = <T extends TProperties>(summary: string, fields: T): TObject<T> => object(fields, summary);

const claimant = { claimant_token: name() };
const custody = { ...claimant, handle_id: name() };
const subject = { ...claimant, canonical_id: name(), subject_type: name() };
const instance = { ...claimant, instance_id: name(), canonical_id: name(), shelf: name() };
const edge = { source_id: name(), predicate: name(), target_id: name() };
const excess = { side: choice(["source", "target"]), declared: Cardinality, observed_count: count() };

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
