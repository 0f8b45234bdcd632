import type { TProperties } from "@sinclair/typebox";
import { Action, AppointmentSpec, WatchSpec } from "./automation.ts";
import {
  base64,
  byteList,
  choice,
  count,
  dictionary,
  flag,
  type Infer,
  json,
  list,
  longText,
  maybe,
  name,
  nullable,
  object,
  optional,
  text,
} from "./kit.ts";
import { Prompt, PromptOutcome } from "./prompts.ts";
import { Addressing, Alias, Handle, Health, IdentityClaim, SplitStrategy, SubjectDescription, Time } from "./shared.ts";

/** A frame that is answered by `<op>_response`, unless `answeredBy` says otherwise. */
const call = <Fields extends TProperties, Answer extends TProperties>(
  summary: string,
  fields: Fields,
  answer: Answer,
  answeredBy?: string,
) => ({
  summary,
  fields: object(fields),
  answer: object(answer),
  answeredBy,
});
const event = <Fields extends TProperties>(summary: string, fields: Fields) => call(summary, fields, {}, "event_ack");

const deadline = { deadline_ms: maybe(count("How long the steward waits for the answer.")) };
const reason = { reason: maybe(text()) };
const edge = { source: Addressing, predicate: name(), target: Addressing };

const CarriedState = object({ schema_version: count(), payload: base64() });

const HealthReport = object({
  status: Health,
  detail: maybe(longText()),
  checks: maybe(list(object({ name: text(), status: Health, message: maybe(longText()) }))),
  reported_at: optional(Time),
});

/** What the steward sends to a plugin. */
export const TO_PLUGIN = {
  hello: call(
    "Opens the link, with `cid` 0.",
    { feature_min: count(), feature_max: count(), codecs: list(name()) },
    { feature: count(), codec: name() },
    "hello_ack",
  ),
  describe: call(
    "Asks what the plugin is. The answer must agree with the manifest.",
    { manifest_version: maybe(name()) },
    {
      description: object({
        identity: object({ name: name(), version: name(), contract: count() }),
        runtime_capabilities: object({
          request_types: maybe(list(name())),
          course_correct_verbs: maybe(list(name())),
          accepts_custody: maybe(flag()),
          flags: maybe(dictionary(json())),
        }),
        build_info: optional(json()),
      }),
    },
  ),
  load: call(
    "Starts the plugin's work.",
    {
      config: dictionary(json()),
      state_dir: text(),
      credentials_dir: text(),
      client_socket: maybe(text("The plugin's private client socket.")),
      custody_exclusive: maybe(flag("As in the manifest.")),
      ...deadline,
      live_reload_state: maybe(CarriedState),
    },
    {},
  ),
  unload: call("Ends the plugin's work. It exits when the socket closes.", {}, {}),
  health_check: call("Asks how the plugin is.", {}, { report: HealthReport }),
  handle_request: call(
    "A client's request.",
    {
      request_type: name(),
      payload: base64(),
      ...deadline,
      instance_id: maybe(name()),
      subject: maybe(name("The subject that the client addressed.")),
    },
    { payload: base64() },
  ),
  take_custody: call(
    "Hands work to a warden.",
    { custody_type: name(), payload: base64(), ...deadline, subject: maybe(name()) },
    { handle: Handle },
  ),
  course_correct: call("Corrects a custody.", { handle: Handle, correction_type: name(), payload: base64() }, {}),
  release_custody: call("Ends a custody.", { handle: Handle }, {}),
  prepare_for_live_reload: call(
    "Asks for the state that the next `load` is to carry.",
    {},
    { state: maybe(CarriedState) },
  ),
};

export const Announcement = object({
  subject_type: name(),
  addressings: list(Addressing),
  claims: maybe(
    list(IdentityClaim, "Kept for an admin plugin to act on. `distinct` settles a conflict between its two ends."),
  ),
  state: optional(json()),
  facets: maybe(dictionary(json(), "Contributed whole, in the same transaction.")),
  announced_at: optional(Time),
});
export type Announcement = Infer<typeof Announcement>;

/** What a plugin sends to the steward. Each change is durable before it is answered. */
export const FROM_PLUGIN = {
  report_state: event("The plugin's own state. Acknowledged and not kept.", {
    payload: base64(),
    priority: maybe(choice(["urgent", "normal", "best_effort"])),
  }),
  announce_subject: event("Makes a subject, or adds to the one that has any of these addressings.", {
    announcement: Announcement,
  }),
  update_subject_state: event("Replaces the state of a subject that the plugin claims.", {
    addressing: Addressing,
    state: json(),
  }),
  update_subject_facet: event("Sets the plugin's contribution to a facet. One that ends up null is withdrawn.", {
    addressing: Addressing,
    facet: name(),
    value: json(),
    merge: maybe(flag("Apply `value` as an RFC 7386 merge patch.")),
  }),
  retract_subject: event("Withdraws the plugin's claim on an addressing.", { addressing: Addressing, ...reason }),
  assert_relation: event("Claims a relation.", {
    assertion: object({ ...edge, ...reason, asserted_at: optional(Time) }),
  }),
  retract_relation: event("Withdraws the plugin's claim on a relation.", {
    retraction: object({ ...edge, ...reason }),
  }),
  announce_instance: event("A factory's new instance.", {
    announcement: object({ instance_id: name(), announced_at: optional(Time), payload: byteList() }),
  }),
  retract_instance: event("A factory's instance is gone.", { instance_id: name() }),
  report_custody_state: event("How a custody goes. May come before `take_custody` is answered.", {
    handle: Handle,
    payload: base64(),
    health: Health,
  }),
  end_custody: event("The work of a custody is over, with no client releasing it.", { handle: Handle }),
  describe_alias: call("The first hop from a retired id.", { subject_id: name() }, { record: nullable(Alias) }),
  describe_subject: call("What became of an id.", { subject_id: name() }, { result: SubjectDescription }),
  resolve_addressing: call(
    "The id behind an addressing.",
    { addressing: Addressing },
    { canonical_id: nullable(name()) },
  ),
  emit_plugin_event: call("Emits a `plugin_event` happening.", { event_type: name(), payload: optional(json()) }, {}),

  request_user_interaction: call(
    "Asks a person, and is answered when the prompt ends. The same id again replaces it.",
    { prompt: Prompt },
    { outcome: PromptOutcome },
  ),
  withdraw_user_interaction: call("Cancels the plugin's own prompt.", { prompt_id: name() }, {}),
  create_appointment: call(
    "Needs `capabilities.appointments`.",
    { spec: AppointmentSpec, action: Action },
    { appointment_id: name() },
  ),
  cancel_appointment: call("Needs `capabilities.appointments`.", { appointment_id: name() }, {}),
  create_watch: call("Needs `capabilities.watches`.", { spec: WatchSpec, action: Action }, { watch_id: name() }),
  cancel_watch: call("Needs `capabilities.watches`.", { watch_id: name() }, {}),
  fast_path_dispatch: call(
    "A correction on the fast path. Needs `capabilities.fast_path`.",
    { target_shelf: name(), handle: Handle, verb: name(), payload: base64(), ...deadline },
    {},
  ),

  merge_subjects: call(
    "Admin: makes one subject of two of the same type.",
    { target_a: Addressing, target_b: Addressing, ...reason },
    {},
  ),
  split_subject: call(
    "Admin: makes a subject of each group of addressings.",
    {
      source: Addressing,
      partition: list(list(Addressing)),
      strategy: SplitStrategy,
      explicit_assignments: maybe(
        list(
          object({ ...edge, target_new_id_index: count() }),
          "With `explicit`: the group that each relation goes to.",
        ),
      ),
      ...reason,
    },
    {},
  ),
  forced_retract_addressing: call(
    "Admin: withdraws another plugin's claim on an addressing.",
    { target_plugin: name(), addressing: Addressing, ...reason },
    {},
  ),
  forced_retract_claim: call(
    "Admin: withdraws another plugin's claim on a relation.",
    { target_plugin: name(), ...edge, ...reason },
    {},
  ),
  suppress_relation: call("Admin: hides a relation from walks and counts.", { ...edge, ...reason }, {}),
  unsuppress_relation: call("Admin: shows it again.", { ...edge, ...reason }, {}),
};

export type ToPluginOp = keyof typeof TO_PLUGIN;
export type ToPluginFields<Op extends ToPluginOp> = Infer<(typeof TO_PLUGIN)[Op]["fields"]>;
export type ToPluginAnswer<Op extends ToPluginOp> = Infer<(typeof TO_PLUGIN)[Op]["answer"]>;

export type FromPluginOp = keyof typeof FROM_PLUGIN;
export type FromPluginFields<Op extends FromPluginOp> = Infer<(typeof FROM_PLUGIN)[Op]["fields"]>;
export type FromPluginAnswer<Op extends FromPluginOp> = Infer<(typeof FROM_PLUGIN)[Op]["answer"]>;
