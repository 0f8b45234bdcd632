import type { Duplex } from "node:stream";
import { dial, ReconnectingClient } from "../client/client.ts";
import { toWireTime } from "../protocol/clock.ts";
import { errorFromWire, messageOf, refusal, StewardError } from "../protocol/errors.ts";
import { type CallFrame, Link } from "../protocol/link.ts";
import { decodePayload, encodePayload } from "../protocol/payload.ts";
import type { ToPluginAnswer, ToPluginFields, ToPluginOp } from "../protocol/schemas/plugin-wire.ts";
import { EVO_VERSION, WIRE_VERSION } from "../protocol/vocabulary.ts";
import { type Context, createContext, type Send } from "./context.ts";
import type { PluginDefinition } from "./definition.ts";
import { ownMember, Warden } from "./warden.ts";

type Answers = {
  [Op in ToPluginOp]: (
    fields: ToPluginFields<Op> & { plugin: string },
  ) => keyof ToPluginAnswer<Op> extends never ? Promise<void> : ToPluginAnswer<Op> | Promise<ToPluginAnswer<Op>>;
};

/** The plugin's end of the wire: one definition, serving one link. Calls are served side by side. */
export class Runtime<Config> {
  /** Resolves when the link has closed and the plugin has unloaded. */
  readonly finished: Promise<void>;
  readonly #definition: PluginDefinition<Config>;
  readonly #openClient: (() => Duplex) | undefined;
  readonly #link: Link;
  readonly #unloading = new AbortController();
  #loaded: { context: Context<Config>; warden: Warden<Config> } | undefined;

  constructor(definition: PluginDefinition<Config>, stream: Duplex, openClient?: () => Duplex) {
    this.#definition = definition;
    this.#openClient = openClient;
    this.#link = new Link(stream, 1, {
      plugin: undefined,
      onCall: (frame) => void this.#serve(frame),
      onClose: () => refusal("disconnected", "the link to the steward is closed"),
    });
    this.finished = new Promise((resolve) => stream.once("close", resolve))
      .then(() => this.#unload())
      .catch(console.error);
  }

  readonly #send: Send = (op, fields) =>
    new Promise((resolve, reject) => {
      this.#link.call(op, fields, { resolve: resolve as (answer: object) => void, reject });
    });

  async #serve(frame: CallFrame): Promise<void> {
    const { op, cid } = frame;
    try {
      const answer = ownMember<(fields: never) => object | Promise<unknown>>(this.#answers, op);
      if (!answer) throw refusal("invalid_json", `unknown op ${JSON.stringify(op)}`);
      this.#link.answer(
        cid,
        op === "hello" ? "hello_ack" : `${op}_response`,
        (await answer(frame as never)) as object | undefined,
      );
    } catch (error) {
      // By name: a plugin may bundle a copy of the class of its own.
      const isDeliberate = error instanceof Error && error.name === "StewardError";
      if (!isDeliberate) console.error(error);
      this.#link.fail(
        cid,
        isDeliberate ? errorFromWire(error as StewardError) : new StewardError("internal", messageOf(error)),
      );
    }
  }

  get #parts(): { context: Context<Config>; warden: Warden<Config> } {
    if (this.#loaded) return this.#loaded;
    throw refusal("plugin_down", "the plugin is not loaded");
  }

  readonly #answers: Answers = {
    hello: () => ({ feature: WIRE_VERSION, codec: "json" }),

    describe: ({ plugin: name, manifest_version }) => {
      const { requests = {}, verbs = [], custodies, version = manifest_version ?? "0.0.0" } = this.#definition;
      const runtime_capabilities = {
        request_types: Object.keys(requests),
        course_correct_verbs: verbs,
        accepts_custody: custodies !== undefined,
        flags: {},
      };
      return {
        description: {
          identity: { name, version, contract: 1 },
          runtime_capabilities,
          build_info: { plugin_build: version, sdk_version: EVO_VERSION },
        },
      };
    },

    load: async (fields) => {
      const client = new ReconnectingClient(
        this.#openClient ?? (() => dial(fields.client_socket ?? "a client socket, which only Steward gives")),
      );
      const context = createContext<Config>(fields.plugin, fields, this.#send, client, this.#unloading.signal);
      this.#loaded = {
        context,
        warden: new Warden(this.#definition.custodies ?? {}, context, this.#send, fields.custody_exclusive ?? false),
      };
      await this.#definition.load?.(context);
    },

    unload: () => this.#unload(),

    health_check: async () => {
      const health = (await this.#definition.health?.(this.#parts.context)) ?? "healthy";
      return {
        report: {
          ...(typeof health === "string" ? { status: health } : health),
          checks: [],
          reported_at: toWireTime(Date.now()),
        },
      };
    },

    handle_request: async ({ request_type, payload, deadline_ms, instance_id, subject }) => {
      const handler = ownMember(this.#definition.requests, request_type);
      if (!handler)
        throw refusal("unsupported_request_type", `the plugin has no request ${JSON.stringify(request_type)}`);
      const bytes = Buffer.from(payload, "base64");
      const { context } = this.#parts;
      const deadline = performance.now() + (deadline_ms ?? 0);
      let signal: AbortSignal | undefined;
      const answer = await handler(decodePayload(bytes), {
        context,
        bytes,
        subject: subject ?? undefined,
        instanceId: instance_id ?? undefined,
        // Made on demand: most handlers never look, and a timer costs more than they do.
        get signal() {
          signal ??=
            deadline_ms == null
              ? context.signal
              : AbortSignal.timeout(Math.max(0, Math.ceil(deadline - performance.now())));
          return signal;
        },
      });
      return { payload: encodePayload(answer).toString("base64") };
    },

    take_custody: (fields) => this.#parts.warden.take(fields),
    course_correct: (fields) => this.#parts.warden.correct(fields),
    release_custody: ({ handle }) => this.#parts.warden.release(handle.id),

    prepare_for_live_reload: async () => {
      const handed = await this.#definition.handOver?.(this.#parts.context);
      return {
        state: handed && { schema_version: handed.version, payload: encodePayload(handed.state).toString("base64") },
      };
    },
  };

  async #unload(): Promise<void> {
    const loaded = this.#loaded;
    if (!loaded) return;
    this.#loaded = undefined;
    this.#unloading.abort();
    try {
      await loaded.warden.releaseAll();
      await this.#definition.unload?.(loaded.context);
    } finally {
      loaded.context.client.close();
    }
  }
}
