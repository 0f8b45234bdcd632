import type { Settings } from "../config/settings.ts";
import type { Clock } from "../protocol/clock.ts";
import type { ClockTrust } from "../protocol/schemas/shared.ts";

/** A clock this little behind the last stored happening is taken for ordinary correction. */
const TOLERANCE_MS = 5000;

/** Whether the wall clock may be believed. A board with no battery boots in the past. */
export class ClockJudge {
  readonly #clock: Clock;
  readonly #settings: Settings["time_trust"];
  readonly #isSynchronised: () => boolean;
  /** The time of the last happening before this boot: it is at least that late. */
  readonly #floorMs: number;
  #synchronisedAt: number | undefined;

  constructor(clock: Clock, settings: Settings["time_trust"], floorMs: number, isSynchronised: () => boolean) {
    this.#clock = clock;
    this.#settings = settings;
    this.#floorMs = floorMs;
    this.#isSynchronised = isSynchronised;
  }

  get trust(): ClockTrust {
    if (!this.#settings.require_sync)
      return this.#clock.now() + TOLERANCE_MS >= this.#floorMs || this.#isSynchronised() ? "trusted" : "untrusted";
    if (this.#isSynchronised()) this.#synchronisedAt = this.#clock.elapsed();
    if (this.#synchronisedAt === undefined) return "untrusted";
    return this.#clock.elapsed() - this.#synchronisedAt <= this.#settings.max_acceptable_staleness_ms
      ? "trusted"
      : "stale";
  }

  /** The best guess at the time, for the windows of keys: a clock that starts at 1970 must not void them all. */
  now(): number {
    return this.trust === "untrusted" ? Math.max(this.#clock.now(), this.#floorMs) : this.#clock.now();
  }
}
