/** A zone's distance ahead of UTC at an instant, in milliseconds. */
export type OffsetAt = (instant: number) => number;

/** When the next wall time after this one comes, both written as if they were UTC. */
export type NextWallTime = (after: number) => number | undefined;

const MINUTE_MS = 60_000;
/** No zone has put its clocks back by more. */
const LONGEST_REPEAT_MS = 180 * MINUTE_MS;
/** No zone's clocks change twice within this, or by as much. */
const STRIDE_MS = 2 * 24 * 60 * MINUTE_MS;

export const UTC: OffsetAt = () => 0;
export const LOCAL: OffsetAt = (instant) => -new Date(instant).getTimezoneOffset() * MINUTE_MS;

const namedZones = new Map<string, OffsetAt>();

/** Throws for a name that is no zone's. */
export function namedZone(name: string): OffsetAt {
  const known = namedZones.get(name.toLowerCase());
  if (known) return known;
  const format = new Intl.DateTimeFormat("en-US", { timeZone: name, timeZoneName: "longOffset" });
  const offsetAt: OffsetAt = (instant) => {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(format.format(instant)) ?? [];
    return (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
  };
  namedZones.set(name.toLowerCase(), offsetAt);
  return offsetAt;
}

/**
 * The first instant after `after` at which the zone's clocks show a wanted time. A time at a fixed hour comes once on
 * the days that the clocks change: at the change if it is skipped, and the first time round if it is repeated. A
 * schedule for every hour just follows the clocks.
 */
export function nextInstant(
  after: number,
  nextWallTime: NextWallTime,
  offsetAt: OffsetAt,
  atFixedHours: boolean,
): number | undefined {
  let [from, offset] = [after, offsetAt(after)];
  for (;;) {
    const wallTime = nextWallTime(from + offset);
    if (wallTime === undefined) return undefined;
    const instant = wallTime - offset;
    const horizon = Math.min(instant, from + STRIDE_MS);
    if (offsetAt(horizon) !== offset) {
      const change = findChange(from, horizon, offset, offsetAt);
      [from, offset] = [change - 1, offsetAt(change)];
      if (atFixedHours && wallTime < change + offset) return change;
    } else if (instant > horizon) {
      // The clocks may change and change back on the way. Only a change close to either end matters.
      from = Math.max(horizon, instant - STRIDE_MS);
      offset = offsetAt(from);
    } else if (atFixedHours && isSecondTimeRound(instant, offset, offsetAt)) from = instant;
    else return instant;
  }
}

/** An instant in (`low`, `high`] at which the offset stops being `offset`. */
function findChange(low: number, high: number, offset: number, offsetAt: OffsetAt): number {
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (offsetAt(middle) === offset) low = middle;
    else high = middle;
  }
  return high;
}

function isSecondTimeRound(instant: number, offset: number, offsetAt: OffsetAt): boolean {
  const before = offsetAt(instant - LONGEST_REPEAT_MS);
  return before > offset && offsetAt(instant - (before - offset)) === before;
}
