import { type TSchema, Type } from "@sinclair/typebox";
import { ADMIN_OPS } from "./admin-ops.ts";
import { AUTOMATION_OPS } from "./automation-ops.ts";
import type { Happening } from "./happenings.ts";
import {
  base64,
  count,
  dictionary,
  flag,
  type Infer,
  json,
  list,
  literal,
  longList,
  longText,
  maybe,
  name,
  nullable,
  object,
  optional,
  reference,
  text,
} from "./kit.ts";
import { type OpDeclaration, op } from "./op.ts";
import {
  Addressing,
  Alias,
  CatalogueSource,
  ClaimedAddressing,
  ClockTrust,
  Coalesce,
  CustodyState,
  Filter,
  Handle,
  Health,
  Interaction,
  PluginReport,
  Projection,
  RackProjection,
  Scope,
  SubjectDescription,
} from "./shared.ts";

export type { OpDeclaration };

const target = {
  shelf: maybe(name("`rack.shelf`. Give this or `subject`.")),
  slot: maybe(name("Without it, the shelf's first slot that serves the call.")),
  subject: maybe(name("A subject's id: the call goes to its first claimant that serves it.")),
};
const payload = {
  payload: optional(json("Sent to the plugin as JSON text.")),
  payload_b64: maybe(base64("Sent to the plugin as these bytes.")),
};
const paging = {
  cursor: maybe(longText("The last page's `next_cursor`.")),
  page_size: maybe(count("Default 100, clamped to 1..1000.")),
};
const snapshot = { current_seq: count("Subscribe with this as `since` to follow on with no gap.") };
const page = { next_cursor: nullable(longText()), ...snapshot };
const subscription = { subscription: optional(count("In JSON-RPC: names the stream's notifications.")) };

const RetiredSubject = object({
  subject: nullable(Projection),
  aliased_from: object({ queried_id: name(), chain: longList(Alias), terminal_id: nullable(name()) }),
});

/** The one table of ops. Both dialects, the typed client, `steward call`, OpenRPC and the reference come from it. */
export const OPS = {
  describe_capabilities: op(
    "What this steward speaks, and the standing of its catalogue and clock.",
    {},
    {
      capabilities: literal(true),
      wire_version: count(),
      steward_version: name(),
      ops: longList(name()),
      features: longList(name()),
      catalogue_source: CatalogueSource,
      clock_trust: ClockTrust,
      has_battery_rtc: flag(),
      coalesce_labels: dictionary(longList(name()), "By type of happening."),
    },
  ),
  "rpc.discover": op(
    "This table, as an OpenRPC document.",
    {},
    { openrpc: name(), info: json(), methods: longList(json()) },
  ),
  negotiate: op(
    "Replaces the connection's capabilities by those of the named ones that the ACL grants.",
    { capabilities: list(name()) },
    { ok: literal(true), granted: longList(name()) },
  ),
  resolve_claimants: op(
    "The plugins behind tokens. Unknown tokens are left out. Audited.",
    { tokens: list(text()) },
    { resolutions: longList(object({ token: name(), plugin_name: name(), plugin_version: nullable(name()) })) },
    "resolve_claimants",
  ),

  request: op(
    "Asks a respondent. The answer has the form of the question: `payload` for `payload`, unless it is not JSON.",
    { ...target, request_type: name(), ...payload, instance_id: maybe(name("One of a factory's instances.")) },
    { payload: optional(json()), payload_b64: optional(base64()) },
  ),
  take_custody: op(
    "Hands work to a warden.",
    { ...target, custody_type: name(), ...payload },
    { custody: literal(true), shelf: name(), slot: name(), handle: Handle },
  ),
  course_correct: op(
    "Corrects a custody. A failure aborts or degrades it, as the warden's manifest says.",
    { ...target, handle: Handle, correction_type: name(), ...payload },
    { course_corrected: literal(true), shelf: name(), handle_id: name() },
  ),
  release_custody: op(
    "Ends a custody.",
    { ...target, handle: Handle },
    { released: literal(true), shelf: name(), handle_id: name() },
  ),
  list_active_custodies: op(
    "Every custody that has not been released.",
    {},
    {
      active_custodies: longList(
        object({
          claimant_token: name(),
          handle_id: name(),
          handle: Handle,
          shelf: name(),
          slot: name(),
          custody_type: name(),
          last_state: nullable(
            object({
              payload_b64: base64(),
              payload: optional(json("In JSON-RPC, where it is JSON.")),
              health: Health,
              reported_at_ms: count(),
            }),
          ),
          state: CustodyState,
          started_at_ms: count(),
          last_updated_ms: count(),
        }),
      ),
      ...snapshot,
    },
  ),

  list_plugins: op(
    "The plugins that are running.",
    {},
    {
      plugins_inventory: literal(true),
      ...snapshot,
      plugins: longList(object({ name: name(), shelf: name(), slot: name(), interaction_kind: Interaction })),
    },
  ),
  describe_plugins: op(
    "Every bundle that was found, with its trust, state, last error or refusal.",
    {},
    { plugins: longList(PluginReport), notices: longList(text(), "Faults in keys, the catalogue and settings.") },
    "resolve_claimants",
  ),
  list_racks: op(
    "The whole catalogue, as `project_rack` shows each rack.",
    {},
    { catalogue_source: CatalogueSource, revision: count(), racks: longList(RackProjection), ...snapshot },
  ),
  project_rack: op(
    "A rack's shelves and slots, each with its occupant or why it is empty.",
    { rack: name() },
    { rack_projection: literal(true), ...RackProjection.properties, ...snapshot },
  ),

  project_subject: {
    summary: "A subject with its facets and related subjects. A retired id gives the second form.",
    params: object({ canonical_id: name(), scope: maybe(Scope), follow_aliases: maybe(flag("Default true.")) }),
    result: Type.Union([Projection, RetiredSubject]),
  },
  describe_alias: op(
    "What became of an id.",
    { subject_id: name(), include_chain: maybe(flag("Default true; false gives the first hop alone.")) },
    { ok: literal(true), subject_id: name(), result: SubjectDescription },
  ),
  resolve_addressing: op(
    "The id of the subject that has an addressing.",
    { addressing: Addressing },
    { canonical_id: nullable(name()) },
  ),
  list_subjects: op("A page of subjects, by id.", paging, {
    subjects: longList(
      object({ canonical_id: name(), subject_type: name(), addressings: longList(ClaimedAddressing) }),
    ),
    ...page,
  }),
  list_relations: op("A page of relations.", paging, {
    relations: longList(
      object({
        source_id: name(),
        predicate: name(),
        target_id: name(),
        claimant_tokens: longList(name()),
        suppressed: flag(),
      }),
    ),
    ...page,
  }),
  enumerate_addressings: op("A page of addressings, by scheme and value.", paging, {
    addressings: longList(object({ scheme: name(), value: text(), canonical_id: name() })),
    ...page,
  }),

  subscribe_happenings: {
    ...op(
      "Streams happenings, each once and in order.",
      {
        since: maybe(count("Replay everything after this `seq` first.")),
        filter: maybe(Filter),
        coalesce: maybe(Coalesce),
        progress: maybe(
          flag(
            "Send `resume_from` alone while the filter passes nothing, so that the cursor does not age out of the log.",
          ),
        ),
      },
      { subscribed: literal(true), current_seq: count(), ...subscription },
    ),
    stream: Type.Union([
      object({
        seq: count(),
        happening: reference<Happening>("Happening"),
        resume_from: optional(count("With `coalesce`, in JSON-RPC: the `since` that loses nothing held back.")),
      }),
      object({ resume_from: count() }),
      object({ lagged: object({ missed_count: count(), oldest_available_seq: count(), current_seq: count() }) }),
    ]),
  },
  subscribe_subject: {
    ...op(
      "Streams a subject's projection: at once with `seq` 0, then whenever it changes. Null means that it is gone.",
      { canonical_id: name(), scope: maybe(Scope), follow_aliases: maybe(flag("Default false.")) },
      { subscribed_subject: literal(true), canonical_id: name(), current_seq: count(), ...subscription },
    ),
    stream: Type.Union([
      object({ seq: count(), canonical_id: name(), projection: nullable(Projection) }),
      object({ error: json("The projection is too large for a frame.") }),
    ]),
  },
  unsubscribe: op("Ends a JSON-RPC subscription.", { subscription: count() }, { unsubscribed: flag() }),
  ...ADMIN_OPS,
  ...AUTOMATION_OPS,
} satisfies Record<string, OpDeclaration>;

export type OpName = keyof typeof OPS;
export type OpParams<Op extends OpName> = Infer<(typeof OPS)[Op]["params"]>;
export type OpResult<Op extends OpName> = Infer<(typeof OPS)[Op]["result"]>;
export type StreamOpName = { [Op in OpName]: (typeof OPS)[Op] extends { stream: TSchema } ? Op : never }[OpName];
export type OpFrame<Op extends StreamOpName> = Infer<(typeof OPS)[Op]["stream"]>;
