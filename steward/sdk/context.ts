import type { Client } from "../client/client.ts";
import { toWireTime } from "../protocol/clock.ts";
import { decodePayload, encodePayload } from "../protocol/payload.ts";
import type { Action, AppointmentSpec, WatchSpec } from "../protocol/schemas/automation.ts";
import type {
  FromPluginAnswer,
  FromPluginFields,
  FromPluginOp,
  ToPluginFields,
} from "../protocol/schemas/plugin-wire.ts";
import type { Prompt, PromptOutcome } from "../protocol/schemas/prompts.ts";
import type { Addressing, Handle, SubjectDescription } from "../protocol/schemas/shared.ts";
import type { AnyConfig, SubjectAnnouncement } from "./definition.ts";

export type Send = <Op extends FromPluginOp>(op: Op, fields: FromPluginFields<Op>) => Promise<FromPluginAnswer<Op>>;

type Order<Op extends FromPluginOp> = (order: FromPluginFields<Op>) => Promise<void>;

/** Corrects what other plugins have said of subjects and relations. */
export interface Admin {
  merge: Order<"merge_subjects">;
  split: Order<"split_subject">;
  retractAddressing: Order<"forced_retract_addressing">;
  retractRelation: Order<"forced_retract_claim">;
  suppress: Order<"suppress_relation">;
  unsuppress: Order<"unsuppress_relation">;
}

/** A plugin's hold on the steward. Each change resolves once it is on the disk, and rejects with a `StewardError`. */
export interface Context<Config = AnyConfig> {
  readonly name: string;
  /** `/etc/evo/plugins.d/<name>.toml`, or nothing. The steward does not check it. */
  readonly config: Config;
  readonly stateDir: string;
  readonly credentialsDir: string;
  /** Aborted when the plugin unloads, or loses the steward. */
  readonly signal: AbortSignal;
  /** The public ops, under this plugin's name. It holds only what `allow_plugins` gives it. */
  readonly client: Client;

  /** After a live reload: what `handOver` of the version before gave. */
  readonly carried: { version: number; state: unknown } | undefined;
  /** Needs `capabilities.admin`. */
  readonly admin: Admin;

  /** Makes a subject, or adds to the one that has any of its addressings. */
  announce(subject: SubjectAnnouncement): Promise<void>;
  retract(addressing: Addressing, reason?: string): Promise<void>;
  setState(addressing: Addressing, state: unknown): Promise<void>;
  /** Null withdraws this plugin's contribution. */
  setFacet(addressing: Addressing, facet: string, value: unknown): Promise<void>;
  /** An RFC 7386 merge patch on this plugin's contribution. */
  patchFacet(addressing: Addressing, facet: string, patch: unknown): Promise<void>;
  relate(source: Addressing, predicate: string, target: Addressing): Promise<void>;
  unrelate(source: Addressing, predicate: string, target: Addressing): Promise<void>;
  /** The id of the subject that has an addressing. */
  resolve(addressing: Addressing): Promise<string | null>;
  describe(subjectId: string): Promise<SubjectDescription>;
  /** Emits a `plugin_event`, which every client can read. */
  emit(eventType: string, payload?: unknown): Promise<void>;
  announceInstance(instanceId: string, payload?: unknown): Promise<void>;
  retractInstance(instanceId: string): Promise<void>;
  /** Asks a person, and resolves when the prompt ends. Aborting `signal` withdraws it. Do not await it in `load`. */
  prompt(prompt: Prompt, signal?: AbortSignal): Promise<PromptOutcome>;
  /** Needs `capabilities.appointments`. Giving the same one at every load changes nothing. */
  createAppointment(spec: AppointmentSpec, action: Action): Promise<void>;
  cancelAppointment(id: string): Promise<void>;
  /** Needs `capabilities.watches`. Giving the same one at every load changes nothing. */
  createWatch(spec: WatchSpec, action: Action): Promise<void>;
  cancelWatch(id: string): Promise<void>;
  /** A correction on the fast path. Needs `capabilities.fast_path`. */
  correctFast(shelf: string, handle: Handle, verb: string, payload?: unknown): Promise<void>;
}

export function createContext<Config>(
  name: string,
  load: ToPluginFields<"load">,
  send: Send,
  client: Client,
  signal: AbortSignal,
): Context<Config> {
  const now = () => toWireTime(Date.now());
  const tell = async <Op extends FromPluginOp>(op: Op, fields: FromPluginFields<Op>): Promise<void> => {
    await send(op, fields);
  };
  return {
    name,
    config: load.config as Config,
    stateDir: load.state_dir,
    credentialsDir: load.credentials_dir,
    signal,
    client,
    carried: load.live_reload_state
      ? {
          version: load.live_reload_state.schema_version,
          state: decodePayload(Buffer.from(load.live_reload_state.payload, "base64")),
        }
      : undefined,
    admin: {
      merge: (order) => tell("merge_subjects", order),
      split: (order) => tell("split_subject", { explicit_assignments: [], ...order }),
      retractAddressing: (order) => tell("forced_retract_addressing", order),
      retractRelation: (order) => tell("forced_retract_claim", order),
      suppress: (order) => tell("suppress_relation", order),
      unsuppress: (order) => tell("unsuppress_relation", order),
    },
    announce: ({ type, ...rest }) =>
      tell("announce_subject", { announcement: { subject_type: type, ...rest, announced_at: now() } }),
    retract: (addressing, reason) => tell("retract_subject", { addressing, reason }),
    setState: (addressing, state = null) => tell("update_subject_state", { addressing, state }),
    setFacet: (addressing, facet, value = null) => tell("update_subject_facet", { addressing, facet, value }),
    patchFacet: (addressing, facet, value) => tell("update_subject_facet", { addressing, facet, value, merge: true }),
    relate: (source, predicate, target) =>
      tell("assert_relation", { assertion: { source, predicate, target, asserted_at: now() } }),
    unrelate: (source, predicate, target) => tell("retract_relation", { retraction: { source, predicate, target } }),
    resolve: async (addressing) => (await send("resolve_addressing", { addressing })).canonical_id,
    describe: async (subject_id) => (await send("describe_subject", { subject_id })).result,
    emit: (event_type, payload = null) => tell("emit_plugin_event", { event_type, payload }),
    announceInstance: (instance_id, payload) =>
      tell("announce_instance", {
        announcement: { instance_id, announced_at: now(), payload: [...encodePayload(payload)] },
      }),
    retractInstance: (instance_id) => tell("retract_instance", { instance_id }),
    async prompt(prompt, withdrawal) {
      if (withdrawal?.aborted) return { kind: "cancelled", by: "plugin" };
      const withdraw = () => send("withdraw_user_interaction", { prompt_id: prompt.prompt_id }).catch(() => {});
      withdrawal?.addEventListener("abort", withdraw);
      return (
        await send("request_user_interaction", { prompt }).finally(() =>
          withdrawal?.removeEventListener("abort", withdraw),
        )
      ).outcome;
    },
    createAppointment: (spec, action) => tell("create_appointment", { spec, action: { payload: null, ...action } }),
    cancelAppointment: (appointment_id) => tell("cancel_appointment", { appointment_id }),
    createWatch: (spec, action) => tell("create_watch", { spec, action: { payload: null, ...action } }),
    cancelWatch: (watch_id) => tell("cancel_watch", { watch_id }),
    correctFast: (target_shelf, handle, verb, payload) =>
      tell("fast_path_dispatch", { target_shelf, handle, verb, payload: encodePayload(payload).toString("base64") }),
  };
}
