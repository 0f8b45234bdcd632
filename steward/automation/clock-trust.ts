import type { Settings } from "../config/settings.ts";
import { type Cancel, type Clock, every } from "../protocol/clock.ts";
import type { ClockTrust } from "../protocol/schemas/shared.ts";
import type { Store } from "../store/store.ts";

/** A difference this small is taken for ordinary correction. */
const TOLERANCE_MS = 2000;

/** Says whether the wall clock may be believed, and notices when it is set. A board with no battery boots in the past. */
export class ClockJudge {
  trust: ClockTrust = "untrusted";
  readonly #clock: Clock;
  readonly #store: Store;
  readonly #settings: Settings["time_trust"];
  readonly #isSynchronised: () => boolean;
  readonly #listeners = new Set<() => void>();
  /** The time of the last happening before this boot: it is at least that late. */
  readonly #floorMs: number;
  /** The wall clock less the steady one. It changes only when the clock is set, or the device has slept. */
  #skewMs: number;
  #synchronisedAt: number | undefined;

  constructor(clock: Clock, store: Store, settings: Settings["time_trust"], isSynchronised: () => boolean) {
    this.#clock = clock;
    this.#store = store;
    this.#settings = settings;
    this.#isSynchronised = isSynchronised;
    this.#floorMs = store.happenings.lastAtMs;
    this.#skewMs = clock.now() - clock.elapsed();
    this.trust = this.#judge();
  }

  /** The best guess at the time, for the windows of keys: a clock that starts at 1970 must not void them all. */
  now(): number {
    return this.trust === "untrusted" ? Math.max(this.#clock.now(), this.#floorMs) : this.#clock.now();
  }

  /** Told when the clock has jumped, or its trust has changed. */
  onChange(listener: () => void): void {
    this.#listeners.add(listener);
  }

  startPolling(): Cancel {
    return every(this.#clock, this.#settings.poll_interval_secs * 1000, () => this.check());
  }

  check(): void {
    const skewMs = this.#clock.now() - this.#clock.elapsed();
    const jumpMs = skewMs - this.#skewMs;
    const [from, to] = [this.trust, this.#judge()];
    const jumped = Math.abs(jumpMs) > TOLERANCE_MS;
    // Small steps add up until they count as a jump: each one leaves every timer a little further off.
    if (jumped) this.#skewMs = skewMs;
    this.trust = to;
    if (jumped) void this.#store.emit({ type: "clock_adjusted", delta_seconds: Math.round(jumpMs / 1000) });
    if (from !== to) void this.#store.emit({ type: "clock_trust_changed", from, to });
    if (jumped || from !== to) for (const listener of this.#listeners) listener();
  }

  #judge(): ClockTrust {
    if (!this.#settings.require_sync) {
      // Once believed it stays so: whoever sets a running clock back means it.
      const believed =
        this.trust === "trusted" || this.#clock.now() + TOLERANCE_MS >= this.#floorMs || this.#isSynchronised();
      return believed ? "trusted" : "untrusted";
    }
    if (this.#isSynchronised()) this.#synchronisedAt = this.#clock.elapsed();
    if (this.#synchronisedAt === undefined) return "untrusted";
    return this.#clock.elapsed() - this.#synchronisedAt <= this.#settings.max_acceptable_staleness_ms
      ? "trusted"
      : "stale";
  }
}
