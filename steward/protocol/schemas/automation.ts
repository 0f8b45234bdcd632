import { Type } from "@sinclair/typebox";
import {
  choice,
  count,
  flag,
  type Infer,
  json,
  list,
  longList,
  maybe,
  name,
  object,
  optional,
  reference,
  tagged,
  text,
  titled,
} from "./kit.ts";
import { Filter } from "./shared.ts";

export const Action = titled(
  "Action",
  object({
    target_shelf: maybe(name("Give this or `subject`.")),
    slot: maybe(name()),
    subject: maybe(name()),
    request_type: name(),
    payload: optional(json("Sent as the request's bytes.")),
  }),
);
export type Action = Infer<typeof Action>;

const Recurrence = tagged({
  one_shot: { fire_at_ms: count() },
  daily: {},
  weekdays: {},
  weekends: {},
  weekly: { days: list(choice(["mon", "tue", "wed", "thu", "fri", "sat", "sun"])) },
  monthly: { day_of_month: count("A month without that day is skipped.") },
  yearly: { month: count(), day: count() },
  cron: { expr: name("Five fields: minute, hour, day of month, month, day of week.") },
  periodic: { interval_ms: count("The first fire is one interval after creation.") },
});

export const AppointmentSpec = titled(
  "AppointmentSpec",
  object({
    appointment_id: name(),
    time: maybe(name('`"HH:MM"`, for `daily` to `yearly`.')),
    zone: maybe(tagged({ local: {}, utc: {}, anchored: { zone: name("An IANA name.") } }, "Default `local`.")),
    recurrence: titled("Recurrence", Recurrence),
    end_time_ms: maybe(count("No moment after this fires.")),
    max_fires: maybe(count()),
    except: maybe(list(name(), "Dates in the zone, as `YYYY-MM-DD`, on which it does not fire.")),
    miss_policy: maybe(
      tagged(
        { drop: {}, catchup: {}, catchup_within_grace: { grace_ms: count() } },
        "Default: catch up within 5 minutes.",
      ),
    ),
    pre_fire_ms: maybe(count("Emit `appointment_approaching` this long before.")),
    must_wake_device: maybe(flag("Arm the RTC's alarm.")),
    wake_pre_arm_ms: maybe(count("Wake this long before.")),
  }),
);
export type AppointmentSpec = Infer<typeof AppointmentSpec>;

const field = { field: name("A member, or a path with dots; `.` is the whole value.") };
const band = { ...field, lower: Type.Number(), upper: Type.Number() };

export const StatePredicate = titled(
  "StatePredicate",
  tagged({
    equals: { ...field, value: json() },
    not_equals: { ...field, value: json() },
    greater_than: { ...field, value: Type.Number() },
    less_than: { ...field, value: Type.Number() },
    in_range: band,
    hysteresis: band,
    regex: { ...field, pattern: text("RE2 syntax.") },
  }),
);
export type StatePredicate = Infer<typeof StatePredicate>;

const simpleConditions = {
  happening_match: { filter: Filter },
  subject_state: {
    canonical_id: name(),
    facet: maybe(name("Default `state`.")),
    predicate: StatePredicate,
    minimum_duration_ms: maybe(count("The predicate must hold this long without a break.")),
  },
};
export type WatchCondition =
  | Infer<ReturnType<typeof tagged<typeof simpleConditions>>>
  | { kind: "composite"; op: "all" | "any" | "not"; terms: WatchCondition[] };
export const WatchCondition = Type.Unsafe<WatchCondition>(
  titled(
    "WatchCondition",
    tagged({
      ...simpleConditions,
      composite: { op: choice(["all", "any", "not"]), terms: list(reference("WatchCondition")) },
    }),
  ),
);

export const WatchSpec = titled(
  "WatchSpec",
  object({
    watch_id: name(),
    condition: WatchCondition,
    trigger: maybe(tagged({ edge: {}, level: { cooldown_ms: count("At least 1000.") } }, "Default `edge`.")),
  }),
);
export type WatchSpec = Infer<typeof WatchSpec>;

const progress = { fires_completed: count(), last_fired_ms: optional(count()) };

export const AppointmentEntry = titled(
  "AppointmentEntry",
  object({
    creator: name(),
    spec: AppointmentSpec,
    action: Action,
    state: choice(["pending", "approaching", "firing", "fired", "cancelled"]),
    next_fire_ms: optional(count()),
    ...progress,
  }),
);
export type AppointmentEntry = Infer<typeof AppointmentEntry>;

export const WatchEntry = titled(
  "WatchEntry",
  object({
    creator: name(),
    spec: WatchSpec,
    action: Action,
    state: choice(["pending", "matched", "fired", "cancelled"], "`matched` while a minimum duration runs."),
    ...progress,
  }),
);
export type WatchEntry = Infer<typeof WatchEntry>;

export const MigrationStrategy = titled(
  "MigrationStrategy",
  tagged({
    rename: { to_type: name() },
    map: {
      discriminator_field: name("A field of the state, `facets.NAME.FIELD` or `addressings.SCHEME`."),
      mapping: list(object({ value: json(), to_type: name() })),
      default_to_type: maybe(name()),
    },
    filter: {
      predicate: text('Comparisons joined by `&&`, such as `kind == "song" && year < 2000`.'),
      to_type: name(),
    },
  }),
);
export type MigrationStrategy = Infer<typeof MigrationStrategy>;

export const GrammarOrphan = titled(
  "GrammarOrphan",
  object({
    subject_type: name(),
    first_observed_at_ms: count(),
    last_observed_at_ms: count(),
    count: count(),
    status: choice(
      ["pending", "migrating", "resolved", "accepted", "recovered"],
      "`recovered`: the catalogue declares the type again.",
    ),
    accepted_reason: optional(text()),
    accepted_at_ms: optional(count()),
    migration_id: optional(name()),
  }),
);
export type GrammarOrphan = Infer<typeof GrammarOrphan>;

export const MigrationReport = object({
  migration_id: name(),
  from_type: name(),
  migrated_count: count(),
  unmigrated_count: count(),
  duration_ms: count(),
  dry_run: flag(),
  target_type_breakdown: longList(object({ to_type: name(), count: count() })),
  sample_first: longList(name(), "Old ids."),
  sample_last: longList(name()),
});
export type MigrationReport = Infer<typeof MigrationReport>;
