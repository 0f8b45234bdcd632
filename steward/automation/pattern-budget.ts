import type { Cancel, Clock } from "../protocol/clock.ts";
import { LIMITS } from "../protocol/limits.ts";

/** How far the watches may run ahead of the rate before they must wait. */
const BURST_MS = 250;

/** Bounds the matching that all watches do together, so that many costly patterns take turns and do not add up. */
export class PatternBudget {
  readonly #clock: Clock;
  /** First come, first served. */
  readonly #waiting = new Set<() => void>();
  /** When the work done so far will have been earned. */
  #paidAt = Number.NEGATIVE_INFINITY;
  #isScheduled = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get isSpent(): boolean {
    return this.#waiting.size > 0 || this.#waitMs > 0;
  }

  charge(steps: number): void {
    this.#paidAt = Math.max(this.#paidAt, this.#clock.elapsed()) + (1000 * steps) / LIMITS.patternStepsPerSecond;
  }

  /** Calls back later, when it is this caller's turn. */
  whenFree(callback: () => void): Cancel {
    this.#waiting.add(callback);
    this.#schedule();
    return () => this.#waiting.delete(callback);
  }

  get #waitMs(): number {
    return Math.ceil(this.#paidAt - this.#clock.elapsed() - BURST_MS);
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    this.#clock.after(Math.max(0, this.#waitMs), () => {
      for (const callback of this.#waiting) {
        if (this.#waitMs > 0) break;
        this.#waiting.delete(callback);
        callback();
      }
      this.#isScheduled = false;
      if (this.#waiting.size > 0) this.#schedule();
    });
  }
}
