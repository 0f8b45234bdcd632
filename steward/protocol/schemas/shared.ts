import { Type } from "@sinclair/typebox";
import { PLUGIN_STATES, TRUST_CLASSES } from "../vocabulary.ts";
import {
  choice,
  count,
  dictionary,
  flag,
  type Infer,
  json,
  list,
  longList,
  maybe,
  name,
  nullable,
  object,
  optional,
  reference,
  tagged,
  text,
  titled,
} from "./kit.ts";

export const Time = titled("Time", object({ secs_since_epoch: count(), nanos_since_epoch: count() }));

export const Addressing = titled("Addressing", object({ scheme: name(), value: text() }));
export type Addressing = Infer<typeof Addressing>;

export const Handle = titled("Handle", object({ id: name(), started_at: Time }));
export type Handle = Infer<typeof Handle>;

export const Health = choice(["healthy", "degraded", "unhealthy"]);
export type Health = Infer<typeof Health>;

export const Cardinality = choice(["exactly_one", "at_most_one", "at_least_one", "many"]);
export type Cardinality = Infer<typeof Cardinality>;

export const SplitStrategy = choice(
  ["to_both", "to_first", "explicit"],
  "Which of the new subjects get the relations.",
);
export const Interaction = choice(["respondent", "warden"]);
export const CatalogueSource = choice(["configured", "lkg", "builtin"]);
export const ClockTrust = choice(["untrusted", "trusted", "stale", "adjusting"]);
export type ClockTrust = Infer<typeof ClockTrust>;

export const Scope = titled(
  "Scope",
  object({
    relation_predicates: maybe(list(name(), "The predicates to follow. Without any, nothing is related.")),
    direction: maybe(choice(["forward", "inverse", "both"], "Default `forward`.")),
    max_depth: maybe(count("Default 1, clamped to 32.")),
    max_visits: maybe(count("Default 1000, clamped to 100000.")),
  }),
);
export type Scope = Infer<typeof Scope>;

export const Filter = titled(
  "Filter",
  object({
    variants: maybe(list(name(), "Types of happening.")),
    plugins: maybe(list(name(), "Names of the plugins that a happening's tokens stand for.")),
    shelves: maybe(list(name(), "Values of a happening's `shelf`.")),
  }),
);
export type Filter = Infer<typeof Filter>;

export const Coalesce = titled(
  "Coalesce",
  object({
    labels: list(name(), "`variant`, `plugin`, a field, or a top-level member of a `plugin_event`'s payload."),
    window_ms: maybe(count("Default 100, clamped to 5000.")),
    selection: maybe(choice(["latest", "first"], "Which of a window's happenings is sent. Default `latest`.")),
  }),
);
export type Coalesce = Infer<typeof Coalesce>;

export const ClaimedAddressing = object({ scheme: name(), value: text(), claimant_token: name() });

const projectionOf = <Nested>() =>
  object({
    canonical_id: name(),
    subject_type: name(),
    addressings: longList(ClaimedAddressing),
    facets: dictionary(json(), "By name. Contributions are merged in slot order, a later slot overriding."),
    related: longList(
      object({
        predicate: name(),
        direction: choice(["forward", "inverse"]),
        target_id: name(),
        target_type: name(),
        relation_claimant_tokens: longList(name()),
        nested: nullable(reference<Nested>("Projection")),
      }),
    ),
    composed_at_ms: count(),
    shape_version: count(),
    claimant_tokens: longList(name()),
    degraded: flag(),
    degraded_reasons: longList(object({ kind: choice(["subject_in_conflict", "contributor_down"]), detail: text() })),
    walk_truncated: flag(),
  });

type FlatProjection = Infer<ReturnType<typeof projectionOf<never>>>;
export interface Projection extends Omit<FlatProjection, "related"> {
  related: (Omit<FlatProjection["related"][number], "nested"> & { nested: Projection | null })[];
}
export const Projection = Type.Unsafe<Projection>(titled("Projection", projectionOf()));

export const Alias = titled(
  "Alias",
  object({
    old_id: name(),
    new_ids: longList(name()),
    kind: choice(["merged", "split", "tombstone", "type_migrated"]),
    recorded_at_ms: count(),
    admin_plugin: name(),
    reason: optional(text()),
  }),
);
export type Alias = Infer<typeof Alias>;

export const IdentityClaim = titled(
  "IdentityClaim",
  tagged({
    equivalent: {
      a: Addressing,
      b: Addressing,
      confidence: choice(["asserted", "inferred", "tentative"]),
      reason: maybe(text()),
    },
    distinct: { a: Addressing, b: Addressing, reason: maybe(text()) },
  }),
);
export type IdentityClaim = Infer<typeof IdentityClaim>;

export const SubjectRecord = titled(
  "SubjectRecord",
  object({
    id: name(),
    subject_type: name(),
    addressings: longList(object({ addressing: Addressing, claimant: name(), added_at_ms: count() })),
    claims: longList(object({ claim: IdentityClaim, claimant_token: name() })),
    created_at_ms: count(),
    modified_at_ms: count(),
  }),
);
export type SubjectRecord = Infer<typeof SubjectRecord>;

export const SubjectDescription = tagged({
  found: { record: SubjectRecord },
  aliased: { chain: longList(Alias), terminal: nullable(SubjectRecord) },
  not_found: {},
});
export type SubjectDescription = Infer<typeof SubjectDescription>;

export const CustodyState = tagged({ active: {}, degraded: { reason: text() }, aborted: { reason: text() } });
export type CustodyState = Infer<typeof CustodyState>;

const Occupant = object({ plugin: name(), interaction_kind: Interaction });

export const RackProjection = titled(
  "Rack",
  object({
    rack: name(),
    charter: text(),
    shelves: longList(
      object({
        name: name(),
        fully_qualified: name(),
        shape: count(),
        shape_supports: optional(longList(count())),
        description: nullable(text()),
        occupant: nullable(Occupant),
        slots: longList(
          object({
            name: name(),
            required: flag(),
            occupant: nullable(Occupant),
            empty: optional(
              object(
                { kind: choice(["vacant", "disabled", "refused", "down"]), detail: text() },
                "Why no plugin runs here.",
              ),
            ),
          }),
        ),
      }),
    ),
  }),
);
export type RackProjection = Infer<typeof RackProjection>;

export const PluginReport = titled(
  "PluginReport",
  object({
    name: name("For a bundle whose manifest cannot be read, its folder's name."),
    folder: text(),
    state: choice([...PLUGIN_STATES, "refused", "shadowed"]),
    version: optional(name()),
    shelf: optional(name()),
    slot: optional(name()),
    trust_class: optional(choice(TRUST_CLASSES)),
    signed_by: optional(name("The key's file name, without `.pem`.")),
    digest: optional(name("What `[[revoke]] digest` takes.")),
    pid: optional(count()),
    health: optional(Health),
    health_detail: optional(text()),
    restarts: optional(count()),
    last_error: optional(text()),
    refusal: optional(object({ check: name(), cause: text(), remedy: text() })),
    warnings: longList(text()),
  }),
);
export type PluginReport = Infer<typeof PluginReport>;
