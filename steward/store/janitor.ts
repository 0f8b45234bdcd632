import type { Settings } from "../config/settings.ts";
import { type Cancel, type Clock, every } from "../protocol/clock.ts";
import type { Store } from "./store.ts";

/** A log that is over its size is cut to this share of it, so that not every commit brings a trim. */
const KEPT_SHARE = 0.9;

/** Trims the log of happenings by age at each interval, and by size as soon as it is too large. */
export function startJanitor(store: Store, clock: Clock, settings: Settings["happenings"]): Cancel {
  const windowMs = settings.retention_window_secs * 1000;
  const maxBytes = settings.retention_max_mb * 1024 * 1024;
  // Either way: what was stamped while the clock was far ahead must not hold the log up for years.
  const isExpired = (atMs: number) => Math.abs(clock.now() - atMs) > windowMs;
  let sweeping = false;

  const sweep = async (): Promise<void> => {
    if (sweeping) return;
    sweeping = true;
    const room = store.happenings.bytes > maxBytes ? maxBytes * KEPT_SHARE : maxBytes;
    let plannedAt = store.happenings.currentSeq;
    const plan = () => {
      const arrived = store.happenings.currentSeq - plannedAt;
      plannedAt += arrived;
      return store.happenings.planTrim(isExpired, room, arrived);
    };
    try {
      for (let trim = plan(); trim; trim = plan()) await store.trim(trim);
    } catch {
      // The store has logged why; the next sweep tries again.
    }
    sweeping = false;
  };

  const stops = [
    every(clock, settings.janitor_interval_secs * 1000, sweep),
    store.onCommit(() => store.happenings.bytes > maxBytes && sweep()),
  ];
  return () => {
    for (const stop of stops) stop();
  };
}
