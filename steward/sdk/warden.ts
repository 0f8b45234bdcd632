import crypto from "node:crypto";
import { toWireTime } from "../protocol/clock.ts";
import { refusal, StewardError } from "../protocol/errors.ts";
import { decodePayload, encodePayload } from "../protocol/payload.ts";
import type { ToPluginFields } from "../protocol/schemas/plugin-wire.ts";
import type { Handle } from "../protocol/schemas/shared.ts";
import type { Context, Send } from "./context.ts";
import type { CustodyControls, CustodyHandler } from "./definition.ts";

interface Held {
  over: AbortController;
  controls?: CustodyControls;
  /** Settles when the handler has returned. */
  taking?: Promise<void>;
  releasing?: Promise<void>;
}

const decode = (base64: string): unknown => decodePayload(Buffer.from(base64, "base64"));

const unknownCustody = (id: string) => refusal("unknown_custody", `the warden holds no custody ${JSON.stringify(id)}`);

export const ownMember = <T>(members: Record<string, T> | undefined, key: string): T | undefined =>
  members && Object.hasOwn(members, key) ? members[key] : undefined;

/** The custodies that a plugin holds. */
export class Warden<Config> {
  readonly #handlers: Record<string, CustodyHandler<Config>>;
  readonly #context: Context<Config>;
  readonly #send: Send;
  readonly #exclusive: boolean;
  /** From the start of `take` until the end of `release`. */
  readonly #held = new Map<string, Held>();
  /** Over here, but still in the steward's ledger, which only a release that succeeds will clear. */
  readonly #unsettled = new Set<string>();

  constructor(
    handlers: Record<string, CustodyHandler<Config>>,
    context: Context<Config>,
    send: Send,
    exclusive: boolean,
  ) {
    this.#handlers = handlers;
    this.#context = context;
    this.#send = send;
    this.#exclusive = exclusive;
  }

  async take({ custody_type, payload, subject }: ToPluginFields<"take_custody">): Promise<{ handle: Handle }> {
    const handler = ownMember(this.#handlers, custody_type);
    if (!handler) {
      const message = `the warden takes ${Object.keys(this.#handlers).join(", ")}, not ${JSON.stringify(custody_type)}`;
      throw new StewardError("contract_violation", message, { subclass: "unsupported_custody_type" });
    }
    if (this.#exclusive && this.#held.size > 0) {
      throw new StewardError("resource_exhausted", "the warden holds one custody at a time", {
        subclass: "custody_exclusive",
      });
    }
    const handle = { id: crypto.randomUUID(), started_at: toWireTime(Date.now()) };
    const held: Held = { over: new AbortController() };
    this.#held.set(handle.id, held);
    const takeOn = async (): Promise<void> => {
      held.controls = await handler(decode(payload), {
        context: this.#context,
        handle,
        subject: subject ?? undefined,
        signal: held.over.signal,
        report: async (state, health = "healthy") => {
          if (!held.over.signal.aborted)
            await this.#send("report_custody_state", {
              handle,
              payload: encodePayload(state).toString("base64"),
              health,
            });
        },
        end: async () => {
          if (held.over.signal.aborted) return;
          this.#drop(handle.id);
          this.#unsettled.add(handle.id);
          await this.#send("end_custody", { handle });
          this.#unsettled.delete(handle.id);
        },
      });
    };
    try {
      held.taking = takeOn();
      await held.taking;
    } catch (error) {
      this.#drop(handle.id);
      throw error;
    }
    return { handle };
  }

  async correct({ handle, correction_type, payload }: ToPluginFields<"course_correct">): Promise<void> {
    const held = this.#held.get(handle.id);
    if (!held || held.over.signal.aborted) throw unknownCustody(handle.id);
    const correction = ownMember(held.controls?.corrections, correction_type);
    if (!correction)
      throw refusal("unsupported_verb", `this custody has no correction ${JSON.stringify(correction_type)}`);
    await correction(decode(payload));
  }

  async release(id: string): Promise<void> {
    if (this.#unsettled.delete(id)) return;
    const held = this.#held.get(id);
    if (!held) throw unknownCustody(id);
    held.releasing ??= this.#letGo(id, held);
    await held.releasing;
  }

  async releaseAll(): Promise<void> {
    await Promise.allSettled([...this.#held.keys()].map((id) => this.release(id)));
  }

  async #letGo(id: string, held: Held): Promise<void> {
    held.over.abort();
    try {
      await held.taking;
      await held.controls?.release?.();
    } catch (error) {
      this.#unsettled.add(id);
      throw error;
    } finally {
      this.#held.delete(id);
    }
  }

  #drop(id: string): void {
    const held = this.#held.get(id);
    this.#held.delete(id);
    held?.over.abort();
  }
}
