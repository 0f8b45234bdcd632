import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { compileSchedule } from "../../steward/automation/schedule.ts";
import { cron, DAY, daily, HOUR, inZone, MINUTE, shown, utc } from "./timed-device.ts";

/** Each is an instant at which that zone's clocks changed. */
const CHANGES = [
  ["America/New_York", "2025-03-09T07:00"],
  ["Europe/Paris", "2021-10-31T01:00"],
  ["Australia/Lord_Howe", "2024-04-06T15:00"],
  ["Australia/Lord_Howe", "2024-10-05T15:30"],
  ["America/Sao_Paulo", "2018-02-18T02:00"],
  ["America/Sao_Paulo", "2018-11-04T03:00"],
  ["Pacific/Apia", "2011-12-30T10:00"],
  ["America/Havana", "2023-11-05T05:00"],
  ["Antarctica/Troll", "2023-10-29T01:00"],
];

/** What the zone's clocks show at each minute of the days around a change, as if that were UTC. */
function minutesAround(timeZone, change) {
  const format = new Intl.DateTimeFormat("sv", { timeZone, dateStyle: "short", timeStyle: "short" });
  return Array.from({ length: 6 * 24 * 60 }, (_, index) => {
    const instant = change - 3 * DAY + index * MINUTE;
    return { instant, wall: utc(format.format(instant).replace(" ", "T")) };
  });
}

const dateOf = (wall) => shown(wall).slice(0, 10);

/** Walks the minutes. A fixed hour fires when the clocks first reach or pass it; any hour, whenever they show it. */
function model(minutes, { minute, hour, day }, except) {
  const isWanted = (wall) => {
    const date = new Date(wall);
    return (
      minute.includes(date.getUTCMinutes()) &&
      (!hour || hour.includes(date.getUTCHours())) &&
      (!day || (date.getUTCDate() === day.getUTCDate() && date.getUTCMonth() === day.getUTCMonth()))
    );
  };
  let reached = minutes[0].wall - MINUTE;
  return minutes.flatMap(({ instant, wall }) => {
    let due = !hour && isWanted(wall);
    for (; hour && reached < wall; reached += MINUTE) due ||= isWanted(reached + MINUTE);
    return due && !except.includes(dateOf(wall)) ? [instant] : [];
  });
}

function momentsOf(spec, after, end) {
  const next = compileSchedule({ appointment_id: "a", end_time_ms: end, ...spec }, after);
  const moments = [];
  for (let moment = next(after); moment !== undefined; moment = next(moment)) moments.push(moment);
  return moments;
}

for (const [zone, at] of CHANGES) {
  test(`schedules agree with a minute-by-minute model in ${zone} around ${at}`, () => {
    const change = utc(at);
    const minutes = minutesAround(zone, change);
    const middle = minutes.length / 2;
    assert.notEqual(minutes[middle].wall - minutes[middle - 1].wall, MINUTE, "the clocks change here");
    const some = (...values) => fc.uniqueArray(fc.constantFrom(...values), { minLength: 1, maxLength: 3 });
    const near = fc.integer({ min: -1, max: 1 }).map((days) => minutes[middle].wall + days * DAY);
    const property = fc.property(
      fc.record({
        minute: some(0, 1, 15, 29, 30, 45, 59),
        hour: fc.option(some(0, 1, 2, 3, 12, 23)),
        day: fc.option(
          near.map((wall) => new Date(wall)),
          { freq: 2 },
        ),
      }),
      fc.array(near.map(dateOf), { maxLength: 1 }),
      fc.integer({ min: -3 * HOUR, max: 3 * HOUR }),
      fc.integer({ min: 3, max: 350 }),
      (fields, except, offset, daysBefore) => {
        const { minute, hour, day } = fields;
        const date = day ? `${day.getUTCDate()} ${day.getUTCMonth() + 1}` : "* *";
        const spec = cron(`${minute} ${hour ?? "*"} ${date} *`, { ...inZone(zone), except });
        const expected = model(minutes, fields, except);
        // Asked before the change, in the midst of it, and for a yearly one from another season.
        for (const after of [change - 2 * DAY, change + offset, ...(day ? [change - daysBefore * DAY] : [])]) {
          const wanted = expected.filter((instant) => instant > after);
          assert.deepEqual(momentsOf(spec, after, minutes.at(-1).instant).map(shown), wanted.map(shown));
        }
      },
    );
    // Chance seldom picks the very time to which the clocks go.
    const day = new Date(minutes[middle].wall);
    const examples = [[{ minute: [day.getUTCMinutes()], hour: [day.getUTCHours()], day }, [], 0, 300]];
    fc.assert(property, { seed: 11, numRuns: 25, examples });
  });
}

test("a yearly time in the repeated hour is found from the winter before", () => {
  const spec = { time: "02:01", recurrence: { kind: "yearly", month: 10, day: 31 }, ...inZone("Europe/Paris") };
  const moments = momentsOf(spec, utc("2021-01-01T00:00"), utc("2023-01-01T00:00"));
  assert.deepEqual(moments.map(shown), ["2021-10-31T00:01", "2022-10-31T01:01"]);
});

test("cron has steps, ranges, names and nicknames, and takes either of the two day fields", () => {
  const cases = {
    "*/20 9-10 1 1 *": ["01-01T09:00", "01-01T09:20", "01-01T09:40", "01-01T10:00"],
    "0 6 * feb MON,fri": ["02-01T06:00", "02-04T06:00", "02-08T06:00", "02-11T06:00"],
    "0 0 * * 7": ["01-06T00:00", "01-13T00:00", "01-20T00:00", "01-27T00:00"],
    "0 0 13 * 5": ["01-04T00:00", "01-11T00:00", "01-13T00:00", "01-18T00:00"],
    "0 0 1,30 2-3 *": ["02-01T00:00", "03-01T00:00", "03-30T00:00"],
    " @monthly ": ["02-01T00:00", "03-01T00:00", "04-01T00:00", "05-01T00:00"],
  };
  for (const [expr, wanted] of Object.entries(cases)) {
    const moments = momentsOf(cron(expr, { zone: { kind: "utc" } }), utc("2030-01-01T00:00"), utc("2030-06-01T00:00"));
    assert.deepEqual(
      moments.slice(0, 4).map((moment) => shown(moment).slice(5)),
      wanted,
      expr,
    );
  }
});

test("the 29th of February waits for a leap year, even across 2100", () => {
  const spec = { time: "00:00", recurrence: { kind: "yearly", month: 2, day: 29 }, zone: { kind: "utc" } };
  const moments = momentsOf(spec, utc("2093-01-01T00:00"), utc("2105-01-01T00:00"));
  assert.deepEqual(moments.map(shown), ["2096-02-29T00:00", "2104-02-29T00:00"]);
});

test("the default zone is the process's", () => {
  process.env.TZ = "Asia/Kathmandu";
  const moments = momentsOf(daily("7:00"), utc("2030-01-01T00:00"), utc("2030-01-02T00:00"));
  assert.deepEqual(moments.map(shown), ["2030-01-01T01:15"]);
});
