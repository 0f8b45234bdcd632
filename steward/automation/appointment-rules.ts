// What becomes of an appointment at a given time. No timers and no store, so that every case can be reasoned about here.
import type { AppointmentSpec } from "../protocol/schemas/automation.ts";
import type { Entry } from "./entries.ts";
import { compileSchedule } from "./schedule.ts";

export interface AppointmentRow extends Entry<AppointmentSpec> {
  /** A periodic schedule counts from here. */
  createdAt: number;
  /** The moment that is due next. Absent once the appointment has ended. */
  next?: number;
  /** The latest moment that was fired or missed, which never comes again. */
  lastMoment?: number;
  /** The moment whose approach has been told. */
  approached?: number;
}

const DEFAULT_GRACE_MS = 300_000;
/** A timer this late on a busy board is still on time. */
const PUNCTUAL_MS = 5000;
/** A board that was woken for a moment needs this long to get to it. */
const WAKING_MS = 60_000;
/** A moment for "now" may be this old by the time that its order is read. */
const ORDER_DELAY_MS = 250;
/** A last moment further ahead than this came from a wrong clock, and must not hold the schedule up. */
const LONGEST_SETBACK_MS = 7 * 86_400_000;

export function withDefaults(spec: AppointmentSpec): AppointmentSpec {
  const given = Object.fromEntries(Object.entries(spec).filter(([, value]) => value !== null)) as AppointmentSpec;
  return {
    zone: { kind: "local" },
    miss_policy: { kind: "catchup_within_grace", grace_ms: DEFAULT_GRACE_MS },
    must_wake_device: false,
    ...given,
  };
}

/** The row with its next moment worked out afresh, or ended if it has none. */
export function replanned(given: AppointmentRow, now: number): AppointmentRow {
  const row = recounted(given, now);
  const { spec, lastMoment = Number.NEGATIVE_INFINITY } = row;
  const { recurrence } = spec;
  const schedule = compileSchedule(spec, row.createdAt);
  let next: number | undefined;
  // A single moment is due even if it is past: the miss policy then decides.
  if (recurrence.kind === "one_shot")
    next = lastMoment === recurrence.fire_at_ms ? undefined : schedule(recurrence.fire_at_ms - 1);
  else if (recurrence.kind === "periodic") next = schedule(Math.max(now, lastMoment, row.createdAt));
  else if (lastMoment - now > LONGEST_SETBACK_MS) next = schedule(now);
  else next = schedule(Math.max(now, lastMoment));
  if (next !== undefined && row.fires < (spec.max_fires ?? Number.POSITIVE_INFINITY)) return { ...row, next };
  return { ...row, next: undefined, ended: { state: "fired", at: now } };
}

/** A clock that went back by more than its interval must not silence a periodic appointment: it counts from now. */
function recounted(row: AppointmentRow, now: number): AppointmentRow {
  const { recurrence } = row.spec;
  const setbackMs = Math.max(row.createdAt, row.lastMoment ?? 0) - now;
  if (recurrence.kind !== "periodic" || setbackMs <= recurrence.interval_ms) return row;
  return { ...row, createdAt: now, lastMoment: undefined };
}

/** The row after a boot or a change of the clock. What is overdue is left for its miss policy. */
export function reviewed(row: AppointmentRow, now: number): AppointmentRow {
  const { next, lastMoment = Number.NEGATIVE_INFINITY } = row;
  if (next === undefined) return row;
  if (next > now) return replanned(row, now);
  // Planned while the clock was far behind: what has been dealt with since that time is not overdue.
  const isDealtWith = next <= lastMoment && lastMoment - now <= LONGEST_SETBACK_MS;
  return isDealtWith ? replanned(row, Math.min(now, lastMoment)) : row;
}

export interface Verdict {
  /** The moment to fire for. */
  moment?: number;
  /** Why the moment that was due is let go. A later one may still fire. */
  missed?: "drop_policy" | "grace_window_exceeded";
}

/**
 * For a row whose next moment has come. However many moments went by unseen, it fires once at most. `watchedSince` is
 * when the steward last began to follow a clock that it believes.
 */
export function judge(row: AppointmentRow, due: number, now: number, watchedSince: number): Verdict {
  const policy = row.spec.miss_policy ?? { kind: "catchup_within_grace", grace_ms: DEFAULT_GRACE_MS };
  const seenFrom = row.spec.must_wake_device ? now - WAKING_MS : Math.max(now - PUNCTUAL_MS, watchedSince);
  const punctualFrom = Math.max(seenFrom, Math.min(row.createdAt, now) - ORDER_DELAY_MS);
  const earliest =
    policy.kind === "catchup" ? due : Math.min(punctualFrom, policy.kind === "drop" ? now : now - policy.grace_ms);
  if (due >= earliest) return { moment: due };
  const missed = policy.kind === "drop" ? "drop_policy" : "grace_window_exceeded";
  const moment = compileSchedule(row.spec, row.createdAt)(earliest - 1);
  return moment !== undefined && moment <= now ? { moment, missed } : { missed };
}

/** The row after its verdict. Every moment up to now is done with. */
export function settled(row: AppointmentRow, { moment }: Verdict, now: number): AppointmentRow {
  const lastMoment = row.spec.recurrence.kind === "one_shot" ? row.next : now;
  return replanned(
    { ...row, lastMoment, ...(moment !== undefined && { fires: row.fires + 1, lastFiredAt: now }) },
    now,
  );
}
