import type { ReconciliationPair } from "../catalogue/catalogue.ts";
import { dropCustody, findCustody } from "../fabric/custodies.ts";
import type { Fabric } from "../fabric/fabric.ts";
import type { Dispatcher } from "../plugins/dispatcher.ts";

import type { Run } from "../plugins/run.ts";
import type { Cancel, Clock } from "../protocol/clock.ts";
import { messageOf, refusal, StewardError } from "../protocol/errors.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { Log } from "../protocol/log.ts";
import { jsonToBase64, readablePayload } from "../protocol/payload.ts";
import type { Handle } from "../protocol/schemas/shared.ts";
import { Serial } from "../protocol/serial.ts";
import type { Table } from "../store/table.ts";

export interface LastGood {
  pair: string;
  generation: number;
  state: unknown;
  at: number;
}

export interface ReconcilerParts {
  fabric: Fabric;
  dispatcher: Dispatcher;

  clock: Clock;
  log: Log;
  table: Table<LastGood>;
}

const CUSTODY_TYPE = "reconciliation";
const DEFAULT_DEBOUNCE_MS = 100;
/** Triggers that never pause put a cycle off by at most this many debounces. */
const LONGEST_DEBOUNCES = 10;
/** The catalogue asks for this work, so no ACL stands in its way. */
const BY_THE_STEWARD = (): void => {};

/** Runs one pair: composes a state, has the warden apply it, and falls back on the last good one. One cycle at a time. */
export class Reconciler {
  readonly pair: ReconciliationPair;
  readonly #parts: ReconcilerParts;
  readonly #jobs = new Serial();
  #custody: { run: Run; handle: Handle } | undefined;
  #queued: Promise<void> | undefined;
  #debounce: { since: number; cancel: Cancel } | undefined;
  #stopped = false;

  /** Nothing is done before `after`: the pairs that this one replaces may still be at work on its warden. */
  constructor(pair: ReconciliationPair, parts: ReconcilerParts, after: Promise<unknown>) {
    this.pair = pair;
    this.#parts = parts;
    void this.#jobs.run(() => after);
  }

  trigger(): void {
    const { clock } = this.#parts;
    const debounceMs = this.pair.debounce_ms ?? DEFAULT_DEBOUNCE_MS;
    const since = this.#debounce?.since ?? clock.elapsed();
    this.#debounce?.cancel();
    const waitMs = Math.min(debounceMs, since + LONGEST_DEBOUNCES * debounceMs - clock.elapsed());
    this.#debounce = { since, cancel: clock.after(Math.max(0, waitMs), () => void this.runNow()) };
  }

  /** Callers that come while a cycle runs share the next one. Never rejects. */
  runNow(): Promise<void> {
    this.#debounce?.cancel();
    this.#debounce = undefined;
    this.#queued ??= this.#jobs.run(async () => {
      this.#queued = undefined;
      if (!this.#stopped) await this.#cycle();
    });
    return this.#queued;
  }

  /** Call when the warden has started: a new process knows nothing of what was applied before. */
  restore(): void {
    void this.#jobs.run(async () => {
      if (!this.#stopped && !this.#custody?.run.isUp) await this.#applyLastGood();
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#debounce?.cancel();
  }

  /** For a pair that leaves the catalogue. */
  async release(): Promise<void> {
    this.stop();
    await this.#jobs.idle();
    await this.#custody?.run.custodies.release(this.#custody.handle).catch(() => {});
  }

  get #lastGood(): LastGood | undefined {
    return this.#parts.table.committed.get(this.pair.id);
  }

  async #cycle(): Promise<void> {
    const { fabric, dispatcher, table } = this.#parts;
    const { id: pair, composer_shelf: shelf } = this.pair;
    const generation = (this.#lastGood?.generation ?? 0) + 1;
    let stage = "compose";
    try {
      const composed = await dispatcher.request(
        { shelf },
        "compose",
        jsonToBase64({ pair_id: pair, generation }),
        BY_THE_STEWARD,
        "patient",
      );
      if (Buffer.byteLength(composed, "base64") > LIMITS.recordBytes)
        throw pastLimit("recordBytes", "the composed state is too large");
      const answer = readablePayload(composed);
      if (!("payload" in answer)) throw refusal("invalid_answer", "the composed state is not JSON");
      stage = "apply";
      await this.#apply(composed);
      await fabric.store.write((tx) => {
        tx.put(table, { pair, generation, state: answer.payload, at: tx.now });
        tx.emit({ type: "reconciliation_applied", pair, generation, applied_state: answer.payload });
      });
    } catch (error) {
      await this.#tellFailure(stage, generation, error);
      // A warden that is down gets it when it is back.
      if (stage === "apply" && this.#custody?.run.isUp) await this.#applyLastGood();
    }
  }

  async #applyLastGood(): Promise<void> {
    const lastGood = this.#lastGood;
    try {
      await (lastGood ? this.#apply(jsonToBase64(lastGood.state)) : this.#hold());
    } catch (error) {
      await this.#tellFailure("restore", lastGood?.generation ?? 0, error);
    }
  }

  /** Not through the ledger's failure mode: the pair mends a failed apply itself, under the same custody. */
  async #apply(payload: string): Promise<void> {
    const { run, handle } = await this.#hold();
    run.claimant.shape.checkPayload("correction", "apply", payload);
    await run.link.call(
      "course_correct",
      { handle, correction_type: "apply", payload },
      run.custodies.terms.course_correction_budget_ms,
    );
  }

  async #hold(): Promise<{ run: Run; handle: Handle }> {
    const { fabric, dispatcher } = this.#parts;
    const held = this.#custody;
    if (held?.run.isUp && findCustody(fabric.pending, held.run.plugin.name, held.handle.id)) return held;
    const { supervisor } = dispatcher.findWarden({ shelf: this.pair.warden_shelf }, undefined, BY_THE_STEWARD);
    const run = await supervisor.whenStarted();
    await fabric.store.writeUnattended((tx) => {
      for (const custody of fabric.pending.custodies.find("plugin", run.plugin.name))
        if (custody.lost && custody.type === CUSTODY_TYPE) dropCustody(fabric, tx, custody);
    });
    this.#custody = { run, handle: await run.custodies.take(CUSTODY_TYPE, jsonToBase64({ pair_id: this.pair.id })) };
    return this.#custody;
  }

  async #tellFailure(stage: string, generation: number, error: unknown): Promise<void> {
    if (this.#stopped) return;
    const { fabric, log } = this.#parts;
    const { id: pair } = this.pair;
    const { class: error_class, subclass } = error instanceof StewardError ? error : refusal("unexpected", "");
    log.warn({ pair, stage, cause: messageOf(error).slice(0, LIMITS.textLength) }, "a reconciliation failed");
    // The plugin's own words go to the log alone, since every client reads happenings.
    const error_message = `${stage} failed${subclass ? `: ${String(subclass).slice(0, LIMITS.nameLength)}` : ""}`;
    await fabric.store.emit({ type: "reconciliation_failed", pair, generation, error_class, error_message });
  }
}
