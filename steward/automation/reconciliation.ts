import { isDeepStrictEqual } from "node:util";
import type { Roster } from "../plugins/roster.ts";
import type { Cancel } from "../protocol/clock.ts";
import { refusal } from "../protocol/errors.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import { type LastGood, Reconciler, type ReconcilerParts } from "./reconciler.ts";

export const RECONCILIATIONS = { keyOf: (row: LastGood) => row.pair };

/** Keeps a reconciler for each of the catalogue's pairs, and gives each its triggers. */
export class Reconciliation {
  readonly #parts: ReconcilerParts;
  readonly #roster: Roster;
  readonly #reconcilers = new Map<string, Reconciler>();
  #stops: Cancel[] = [];
  #released: Promise<unknown> = Promise.resolve();
  #stopped = false;

  constructor(parts: Omit<ReconcilerParts, "table">, roster: Roster) {
    this.#parts = { ...parts, table: parts.fabric.store.table("reconciliations", RECONCILIATIONS) };
    this.#roster = roster;
  }

  start(): void {
    this.#stops = [
      this.#parts.fabric.store.onCommit((entries) => {
        for (const reconciler of this.#reconcilers.values()) {
          const { id, trigger_variants } = reconciler.pair;
          // A pair's own outcome is no trigger for it, or it would never rest.
          if (
            entries.some(
              ({ happening }) =>
                trigger_variants.includes(happening.type) && !("pair" in happening && happening.pair === id),
            )
          )
            reconciler.trigger();
        }
      }),
      this.#roster.onChange(({ current, claimant }) => {
        for (const reconciler of this.#reconcilers.values())
          if (current && reconciler.pair.warden_shelf === claimant.shelf) reconciler.restore();
      }),
    ];
    this.followCatalogue();
  }

  stop(): void {
    this.#stopped = true;
    for (const stop of this.#stops) stop();
    for (const reconciler of this.#reconcilers.values()) reconciler.stop();
  }

  followCatalogue(): void {
    if (this.#stopped) return;
    const { pairs } = this.#parts.fabric.catalogue;
    const leaving = [...this.#reconcilers.values()].filter(
      (reconciler) => !pairs.some((pair) => isDeepStrictEqual(pair, reconciler.pair)),
    );
    for (const { pair } of leaving) this.#reconcilers.delete(pair.id);
    this.#released = Promise.all([this.#released, ...leaving.map((reconciler) => reconciler.release())]).then(() => {});
    for (const pair of pairs.filter(({ id }) => !this.#reconcilers.has(id))) {
      const reconciler = new Reconciler(pair, this.#parts, this.#released);
      this.#reconcilers.set(pair.id, reconciler);
      if (this.#roster.on(pair.warden_shelf).some((warden) => warden.current)) reconciler.restore();
    }
  }

  /** Throws for an id that is no pair's. */
  get(id: string): Reconciler {
    const reconciler = this.#reconcilers.get(id);
    if (reconciler) return reconciler;
    throw refusal(
      "reconciliation_pair_not_found",
      `there is no pair ${quote(id)}${didYouMean(id, this.#reconcilers.keys())}`,
    );
  }

  lastGoodOf(id: string): LastGood | undefined {
    return this.#parts.table.committed.get(id);
  }
}
