import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { NEVER } from "../support/actor.ts";
import { Device } from "../support/device.ts";
import { acked } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";
import {
  ADMIN,
  CATCHUP,
  cron,
  DAY,
  DROP,
  daily,
  HOUR,
  inZone,
  MINUTE,
  note,
  notesTo,
  once,
  periodic,
  SECOND,
  shown,
  TimedDevice,
  utc,
} from "./timed-device.ts";

test("a year of every recurrence", async (t) => {
  const timed = await TimedDevice.start(t, "2030-01-01T00:00");
  const on = (recurrence) => ({ time: "07:00", recurrence });
  // The spec, how often it fires, and the first and last time.
  const cases = {
    once: [once("2030-05-05T05:05"), 1, "05-05T05:05", "05-05T05:05"],
    daily: [daily("07:00"), 365, "01-01T07:00", "12-31T07:00"],
    weekdays: [{ ...on({ kind: "weekdays" }), max_fires: 10 }, 10, "01-01T07:00", "01-14T07:00"],
    weekends: [{ ...on({ kind: "weekends" }), max_fires: 4 }, 4, "01-05T07:00", "01-13T07:00"],
    weekly: [on({ kind: "weekly", days: ["wed", "wed"] }), 52, "01-02T07:00", "12-25T07:00"],
    monthly: [on({ kind: "monthly", day_of_month: 31 }), 7, "01-31T07:00", "12-31T07:00"],
    yearly: [{ ...on({ kind: "yearly", month: 7, day: 1 }), ...inZone("Asia/Tokyo") }, 1, "06-30T22:00", "06-30T22:00"],
    cron: [cron("30 6 1 */3 *"), 4, "01-01T06:30", "10-01T06:30"],
    periodic: [periodic(100 * DAY), 3, "04-11T00:00", "10-28T00:00"],
    ending: [daily("07:00", { end_time_ms: utc("2030-01-03T07:00") }), 3, "01-01T07:00", "01-03T07:00"],
    counted: [daily("07:00", { max_fires: 2, except: ["2030-01-02"] }), 2, "01-01T07:00", "01-03T07:00"],
    // The exception is a date in Tokyo, where 07:00 on the 2nd is still the 1st in UTC.
    except: [
      daily("07:00", { max_fires: 1, except: ["2030-01-02"], ...inZone("Asia/Tokyo") }),
      1,
      "01-02T22:00",
      "01-02T22:00",
    ],
  };
  for (const [id, [spec, , first]] of Object.entries(cases))
    assert.equal(shown((await timed.appoint(id, spec)).next_fire_ms), `2030-${first}`, id);
  await timed.until("2031-01-01T00:00");

  for (const [id, [, count, first, last]] of Object.entries(cases)) {
    const times = timed.firedAt(id).map((time) => time.slice(5));
    assert.deepEqual([new Set(times).size, times[0], times.at(-1), timed.count(id)], [count, first, last, count], id);
    const { state, fires_completed, last_fired_ms, next_fire_ms } = await timed.appointment(id);
    const isOver = ["once", "weekdays", "weekends", "ending", "counted", "except"].includes(id);
    assert.deepEqual(
      [state, fires_completed, last_fired_ms, next_fire_ms === undefined],
      [isOver ? "fired" : "pending", count, utc(`2030-${last}`), isOver],
      id,
    );
  }
  assert.deepEqual(timed.told("appointment_missed"), []);
  assert.ok(timed.told("appointment_fired").every(({ dispatch_outcome }) => dispatch_outcome === "ok"));
});

test("a time that the clocks repeat or skip fires once", async (t) => {
  const timed = await TimedDevice.start(t, "2021-10-30T12:00");
  await timed.appoint("paris", daily("02:01", { ...inZone("Europe/Paris"), max_fires: 2 }));
  await timed.until("2021-10-31T00:30");
  assert.deepEqual(timed.firedAt("paris"), ["2021-10-31T00:01"]);
  await timed.boot("2021-10-31T01:00");
  await timed.until("2025-03-08T00:00");
  assert.deepEqual(timed.firedAt("paris"), ["2021-11-01T01:01"]);

  await timed.appoint("new york", daily("02:00", inZone("America/New_York")));
  await timed.until("2025-03-11T00:00");
  assert.deepEqual(timed.firedAt("new york"), ["2025-03-08T07:00", "2025-03-09T07:00", "2025-03-10T06:00"]);
});

test("what passes while the steward is down follows its miss policy, and fires once at most", async (t) => {
  const timed = await TimedDevice.start(t, "2030-01-01T00:00");
  const grace = (grace_ms) => ({ miss_policy: { kind: "catchup_within_grace", grace_ms } });
  const policies = { drop: DROP, catchup: CATCHUP, usual: {}, short: grace(MINUTE), exact: grace(4 * MINUTE) };
  for (const [id, policy] of Object.entries(policies)) await timed.appoint(id, daily("07:00", policy));
  const counts = () => Object.keys(policies).map((id) => timed.count(id));

  await timed.boot("2030-01-01T07:04");
  assert.deepEqual(counts(), [0, 1, 1, 0, 1]);
  assert.deepEqual(timed.missed("drop"), ["2030-01-01T07:00 drop_policy"]);
  assert.deepEqual(timed.missed("short"), ["2030-01-01T07:00 grace_window_exceeded"]);
  await timed.boot("2030-01-01T07:04:30");
  assert.deepEqual([counts(), timed.told("appointment_missed")], [[0, 1, 1, 0, 1], []]);

  await timed.boot("2030-01-09T07:02");
  assert.deepEqual(counts(), [0, 2, 2, 0, 2]);
  assert.equal(timed.told("appointment_fired", "usual")[0].scheduled_for_ms, utc("2030-01-09T07:00"));
  assert.deepEqual(timed.missed("usual"), ["2030-01-02T07:00 grace_window_exceeded"]);
  await timed.until("2030-01-10T08:00");
  assert.deepEqual(counts(), [1, 3, 3, 1, 3]);

  for (const [id, policy] of Object.entries(policies)) await timed.appoint(id, once("2030-01-10T07:58", policy));
  await timed.advance(0);
  assert.deepEqual(counts(), [1, 4, 4, 1, 4], "so does a one-shot in the past");
  assert.equal((await timed.appointment("drop")).state, "fired");
});

test("an appointment approaches once for each moment, shows that it is firing, and can be cancelled", async (t) => {
  const timed = await TimedDevice.start(t, "2030-01-01T00:00");
  await timed.appoint("alarm", daily("07:00", { pre_fire_ms: 10 * MINUTE }));
  const state = async () => (await timed.appointment("alarm")).state;
  const approaches = () => timed.told("appointment_approaching").map((each) => [shown(each.at_ms), each.fires_in_ms]);
  await timed.until("2030-01-01T06:49");
  assert.equal(await state(), "pending");
  await timed.until("2030-01-01T06:51");
  assert.deepEqual([await state(), approaches()], ["approaching", [["2030-01-01T06:50", 10 * MINUTE]]]);
  await timed.boot("2030-01-01T06:55");
  await timed.until("2030-01-02T06:55");
  assert.deepEqual([timed.count("alarm"), approaches()], [1, [["2030-01-02T06:50", 10 * MINUTE]]]);

  timed.plugin.requests.note = () => NEVER;
  await timed.until("2030-01-02T07:00");
  assert.equal(await state(), "firing");
  const cancel = async () =>
    (await timed.client.call("cancel_appointment", { creator: "ui", appointment_id: "alarm" })).cancelled;
  assert.deepEqual([await cancel(), await cancel(), await state()], [true, false, "cancelled"]);
  await timed.advance(3 * DAY);
  assert.equal(timed.count("alarm"), 2);
  assert.equal(timed.told("appointment_fired").at(-1).dispatch_outcome, "error: transient/budget_exceeded");
  assert.deepEqual(
    timed.told("appointment_cancelled").map((each) => each.cancelled_by),
    ["operator"],
  );
});

test("a plugin that issues the same appointments at each load loses nothing and repeats nothing", async (t) => {
  const specs = {
    once: once("2030-01-01T01:00", CATCHUP),
    daily: daily("07:00", { zone: { kind: "utc" }, ...CATCHUP }),
    periodic: periodic(10 * HOUR),
    counted: periodic(90 * MINUTE, { max_fires: 1, ...CATCHUP }),
  };
  const issue = (plugin, appointment_id, spec) =>
    plugin.send("create_appointment", { spec: { appointment_id, ...spec }, action: note(appointment_id) });
  const prepare = ({ plugin }) => {
    plugin.answers.load = () => acked(Object.entries(specs).map(([id, spec]) => issue(plugin, id, spec)));
  };
  const timed = await TimedDevice.start(t, "2030-01-01T00:00", { prepare });
  for (const time of ["02:00", "08:00", "09:00"]) await timed.boot(`2030-01-01T${time}`);
  await timed.until("2030-01-01T11:00");
  assert.deepEqual(notesTo(timed.plugin).sort(), ["counted", "daily", "once", "periodic"]);
  await acked(issue(timed.plugin, "counted", specs.counted));
  assert.equal((await timed.appointment("counted", "org.test.a")).state, "pending", "once loaded, it means it");

  await acked(issue(timed.plugin, "daily", { ...specs.daily, time: "12:00" }));
  const { fires_completed, next_fire_ms } = await timed.appointment("daily", "org.test.a");
  assert.deepEqual([fires_completed, shown(next_fire_ms)], [0, "2030-01-01T12:00"], "another spec replaces it");
});

test("kill -9 while an action is under way does not fire it again", async (t) => {
  const device = new Device(t);
  const plugin = await device.cast("a");
  const appoint = async (appointment_id) => {
    const spec = { appointment_id, recurrence: { kind: "one_shot", fire_at_ms: 1 }, ...CATCHUP };
    await (await device.raw(...ADMIN)).call("create_appointment", {
      creator: "ui",
      spec,
      action: note(appointment_id),
    });
    await eventually("the note", () => notesTo(plugin).includes(appointment_id));
  };
  plugin.requests.note = () => NEVER;
  await device.start();
  await appoint("before");
  await device.stop("SIGKILL");
  await device.start();
  await appoint("after");
  assert.deepEqual(notesTo(plugin), ["before", "after"]);
});

test("must_wake_device keeps the RTC's alarm at the first moment, and is refused without one", async (t) => {
  const settings = { time_trust: { wakealarm_path: "wakealarm" } };
  const timed = await TimedDevice.start(t, "2030-01-01T00:00", { settings });
  const waking = { must_wake_device: true, ...DROP };
  const spec = { appointment_id: "a", ...daily("07:00", waking) };
  const { error } = await timed.client.call("create_appointment", { creator: "ui", spec, action: note("a") });
  assert.equal(error.details.subclass, "wake_unsupported");
  assert.match(error.message, /spec\.must_wake_device.*no RTC alarm/);
  assert.equal(await timed.appointment("a"), null);

  const file = timed.device.write("etc/evo/wakealarm", "");
  const alarmIs = (text) => eventually(`the alarm ${text}`, () => fs.readFileSync(file, "utf8") === `${text}\n`);
  const alarmIn = (ms) => alarmIs(`+${ms / SECOND}`);
  await timed.appoint("asleep", once("2030-01-01T00:10"));
  await timed.appoint("late", daily("07:00", waking));
  await alarmIn(7 * HOUR);
  await timed.appoint("early", once("2030-01-01T02:00", { ...waking, wake_pre_arm_ms: 10 * MINUTE }));
  await alarmIn(110 * MINUTE);
  await timed.until("2030-01-01T01:50");
  await alarmIn(10 * MINUTE);
  await timed.until("2030-01-01T02:00");
  await alarmIn(5 * HOUR);

  await timed.boot("2030-01-01T07:00:40");
  assert.equal(timed.count("late"), 1, "the moment for which the board was woken is not dropped");
  await alarmIn(DAY - 40 * SECOND);
  await timed.client.call("cancel_appointment", { creator: "ui", appointment_id: "late" });
  await alarmIs("0");
});
