import type { Duplex } from "node:stream";
import type { Clock } from "../protocol/clock.ts";
import { refusal, StewardError } from "../protocol/errors.ts";
import { ANSWER_CHECKS, PLUGIN_CALLS } from "../protocol/generated/plugin-wire.js";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import { type CallFrame, Link } from "../protocol/link.ts";
import type { Log } from "../protocol/log.ts";
import type { FromPluginOp, ToPluginAnswer, ToPluginFields, ToPluginOp } from "../protocol/schemas/plugin-wire.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import { firstViolation } from "../protocol/validation.ts";

export interface PluginEnd {
  plugin: string;
  shelf: string;
  clock: Clock;
  log: Log;
  serve(op: FromPluginOp, fields: CallFrame): unknown;
  onClose(cause: string): void;
  redact(text: string): string;
}

/** The steward's end of the wire. Every call has a budget, every frame is validated, and both ways are bounded. */
export class PluginLink {
  readonly #link: Link;
  readonly #end: PluginEnd;
  #serving = 0;
  #unreadAnswers = 0;
  #paused = false;

  constructor(stream: Duplex, end: PluginEnd) {
    this.#end = end;
    this.#link = new Link(stream, 0, {
      plugin: end.plugin,
      onCall: (frame) => void this.#serve(frame),
      onClose(cause) {
        end.onClose(cause);
        return refusal("plugin_down", `the plugin on ${end.shelf} stopped before it answered`);
      },
    });
  }

  get closed(): boolean {
    return this.#link.closed;
  }

  /** Fails with `budget_exceeded` after `budgetMs`; the plugin may still be at work then. */
  call<Op extends ToPluginOp>(
    op: Op,
    fields: ToPluginFields<Op>,
    budgetMs: number,
    urgent = false,
  ): Promise<ToPluginAnswer<Op>> {
    const { shelf, clock, redact } = this.#end;
    const link = this.#link;
    return new Promise((resolve, reject) => {
      if (link.callsInFlight >= LIMITS.callsPerPlugin * (urgent ? 2 : 1))
        throw pastLimit("callsPerPlugin", `the plugin on ${shelf} has too many calls to answer`);
      // An urgent call passes those that are held, so they do not count against it.
      if ((urgent ? link.writer : link).unsentBytes > LIMITS.unsentPluginBytes)
        throw pastLimit("unsentPluginBytes", `the plugin on ${shelf} is not reading`);
      const cid = link.call(
        op,
        fields,
        {
          resolve(answer) {
            cancel();
            const validate = ANSWER_CHECKS[op];
            if (validate(answer)) resolve(answer as ToPluginAnswer<Op>);
            else
              reject(
                refusal(
                  "invalid_answer",
                  `the plugin on ${shelf} answered ${op} wrongly: ${firstViolation(validate, "the frame")}`,
                ),
              );
          },
          reject(error) {
            cancel();
            // The message goes on to clients and the log, and the plugin may have put a secret in it.
            reject(new StewardError(error.class, redact(error.message), error.details));
          },
        },
        urgent,
      );
      const giveUp = (): void => {
        link.abandon(cid);
        reject(
          refusal("budget_exceeded", `the plugin on ${shelf} did not answer ${op} within ${budgetMs} ms`, {
            budget_ms: budgetMs,
          }),
        );
      };
      // Timers run before sockets are read. If it was the steward that was slow, the answer is there already.
      const cancel = clock.after(budgetMs, () => setImmediate(giveUp));
    });
  }

  /** Resolves when no call is in flight, or after `withinMs`. */
  drained(withinMs: number): Promise<void> {
    return new Promise((resolve) => {
      const cancel = this.#end.clock.after(withinMs, resolve);
      this.#link.whenIdle(() => {
        cancel();
        resolve();
      });
    });
  }

  close(cause: string): void {
    this.#link.close(cause);
  }

  async #serve(frame: CallFrame): Promise<void> {
    const { op, cid } = frame;
    this.#serving++;
    this.#regulate();
    try {
      const declared = Object.hasOwn(PLUGIN_CALLS, op) ? PLUGIN_CALLS[op as FromPluginOp] : undefined;
      if (!declared)
        throw refusal("invalid_json", `unknown op ${quote(op)}${didYouMean(op, Object.keys(PLUGIN_CALLS))}`);
      const { validate, answeredBy, hasAnswer } = declared;
      if (!validate(frame as unknown)) throw refusal("invalid_json", `${op}: ${firstViolation(validate, "the frame")}`);
      const answer = await this.#end.serve(op as FromPluginOp, frame);
      this.#link.answer(cid, answeredBy, hasAnswer ? (answer as object) : undefined);
    } catch (error) {
      if (!(error instanceof StewardError))
        this.#end.log.error({ plugin: this.#end.plugin, op, err: error }, "a plugin's frame could not be served");
      this.#link.fail(
        cid,
        error instanceof StewardError ? error : refusal("unexpected", "the steward failed; see its log"),
      );
    }
    this.#serving--;
    if (this.#link.writer.congested && this.#unreadAnswers++ === 0) {
      this.#link.writer.whenClear(() => {
        this.#unreadAnswers = 0;
        this.#regulate();
      });
    }
    this.#regulate();
  }

  /** A plugin that sends faster than the disk takes it, or reads no answers, is itself no longer read. */
  #regulate(): void {
    const overrun = this.#serving + this.#unreadAnswers >= LIMITS.callsFromPlugin;
    if (overrun === this.#paused) return;
    this.#paused = overrun;
    if (overrun) this.#link.pause();
    else this.#link.resume();
  }
}
