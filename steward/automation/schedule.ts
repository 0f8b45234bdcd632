import { createRequire } from "node:module";
import type * as Croner from "croner";
import { messageOf, refusal } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { AppointmentSpec } from "../protocol/schemas/automation.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import { LOCAL, type NextWallTime, namedZone, nextInstant, type OffsetAt, UTC } from "./zones.ts";

/** The first moment after an instant at which an appointment is due, if there is one. */
export type Schedule = (after: number) => number | undefined;

const DAY_MS = 86_400_000;
/** The end of the year 9999, past which a date cannot be written. */
const LAST_INSTANT = 253_402_300_799_999;

const bad = (message: string) => refusal("bad_recurrence", `spec.${message}`);

export const isDate = (text: string): boolean =>
  /^\d{4}-\d\d-\d\d$/.test(text) && new Date(text).toJSON()?.startsWith(text) === true;

/** Throws `bad_recurrence`, naming the field. A periodic schedule counts from `createdAt`. */
export function compileSchedule(spec: AppointmentSpec, createdAt: number): Schedule {
  const offsetAt = zoneOf(spec);
  const next = recurrenceOf(spec, createdAt, offsetAt);
  const except = spec.except ?? [];
  const wrong = except.findIndex((date) => !isDate(date));
  if (wrong >= 0) throw bad(`except[${wrong}] must be a date, as YYYY-MM-DD`);
  const skippedDays = new Set(except.map((date) => Date.parse(date) / DAY_MS));
  const end = Math.min(spec.end_time_ms ?? LAST_INSTANT, LAST_INSTANT);

  return (after) => {
    for (let moment = next(after); moment !== undefined && moment <= end; ) {
      const day = Math.floor((moment + offsetAt(moment)) / DAY_MS);
      if (!skippedDays.has(day)) return moment;
      const midnight = (day + 1) * DAY_MS;
      moment = next(Math.max(moment, midnight - offsetAt(midnight - offsetAt(moment)) - 1));
    }
    return undefined;
  };
}

function zoneOf({ zone }: AppointmentSpec): OffsetAt {
  if (zone?.kind !== "anchored") return zone?.kind === "utc" ? UTC : LOCAL;
  try {
    return namedZone(zone.zone);
  } catch {
    throw bad(
      `zone.zone: ${quote(zone.zone)} is not a time zone${didYouMean(zone.zone, Intl.supportedValuesOf("timeZone"))}`,
    );
  }
}

function recurrenceOf(spec: AppointmentSpec, createdAt: number, offsetAt: OffsetAt): Schedule {
  const { recurrence } = spec;
  if (recurrence.kind === "one_shot") {
    if (recurrence.fire_at_ms > LAST_INSTANT)
      throw bad("recurrence.fire_at_ms is past the year 9999; it counts milliseconds");
    return (after) => (recurrence.fire_at_ms > after ? recurrence.fire_at_ms : undefined);
  }
  if (recurrence.kind === "periodic") {
    const interval = recurrence.interval_ms;
    if (interval < LIMITS.shortestIntervalMs)
      throw bad(`recurrence.interval_ms must be at least ${LIMITS.shortestIntervalMs}`);
    return (after) => createdAt + (Math.floor((after - createdAt) / interval) + 1) * interval;
  }
  const expression = recurrence.kind === "cron" ? recurrence.expr.trim() : `${timeOf(spec)} ${daysOf(recurrence)}`;
  const nextWallTime = parseCron(expression);
  if (nextWallTime(0) === undefined) throw bad("recurrence names a day that never comes");
  const atFixedHours = !/^(\S+\s+\*|@hourly)/i.test(expression);
  return (after) => nextInstant(after, nextWallTime, offsetAt, atFixedHours);
}

/** As the first two fields of a cron expression. */
function timeOf({ time, recurrence }: AppointmentSpec): string {
  const [, hour, minute] = /^([01]?\d|2[0-3]):([0-5]\d)$/.exec(time ?? "") ?? [];
  if (minute === undefined) throw bad(`time must be "HH:MM", from 00:00 to 23:59, for a ${recurrence.kind} recurrence`);
  return `${Number(minute)} ${Number(hour)}`;
}

/** As the last three. */
function daysOf(recurrence: AppointmentSpec["recurrence"]): string {
  const within = (field: string, value: number, most: number): number => {
    if (value >= 1 && value <= most) return value;
    throw bad(`recurrence.${field} must be 1 to ${most}`);
  };
  switch (recurrence.kind) {
    case "weekdays":
      return "* * 1-5";
    case "weekends":
      return "* * 0,6";
    case "weekly":
      if (recurrence.days.length === 0) throw bad("recurrence.days must not be empty");
      return `* * ${[...new Set(recurrence.days)].join(",")}`;
    case "monthly":
      return `${within("day_of_month", recurrence.day_of_month, 31)} * *`;
    case "yearly":
      return `${within("day", recurrence.day, 31)} ${within("month", recurrence.month, 12)} *`;
    default:
      return "* * *";
  }
}

const MOST_REMEMBERED = 1000;
/** Many appointments share an expression, and a parsed one is some kilobytes. */
const parsed = new Map<string, NextWallTime>();

function parseCron(expression: string): NextWallTime {
  const known = parsed.get(expression);
  if (known) return known;
  const { Cron } = createRequire(import.meta.url)("croner") as typeof Croner;
  try {
    // With a colon, the library would take it for a date.
    if (expression.includes(":")) throw new Error("it holds a colon");
    const cron = new Cron(expression, { utcOffset: 0, mode: "5-part" });
    const next: NextWallTime = (after) => cron.nextRun(new Date(after))?.getTime();
    next(0);
    if (parsed.size >= MOST_REMEMBERED) parsed.clear();
    parsed.set(expression, next);
    return next;
  } catch (error) {
    throw bad(`recurrence.expr is not a cron expression of five fields: ${messageOf(error).replace(/^Cron\w+: /, "")}`);
  }
}
