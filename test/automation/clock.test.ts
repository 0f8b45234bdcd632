import assert from "node:assert/strict";
import { test } from "node:test";
import { CATCHUP, DAY, DROP, daily, HOUR, MINUTE, once, periodic, SECOND, shown, TimedDevice } from "./timed-device.ts";

const polling = (more) => ({ settings: { time_trust: { poll_interval_secs: 1, ...more } } });
const trustOf = async ({ client }) => (await client.call("describe_capabilities")).clock_trust;
const changesOf = (timed) => timed.told("clock_trust_changed").map(({ from, to }) => `${from} ${to}`);
const nextOf = async (timed, id) => shown((await timed.appointment(id)).next_fire_ms);

test("a board that boots three hours behind waits for its clock, then follows the miss policies", async (t) => {
  const timed = await TimedDevice.start(t, "2030-01-01T06:58", polling());
  assert.equal(await trustOf(timed), "trusted", "though the kernel calls it unsynchronised");
  const policies = { drop: DROP, catchup: CATCHUP, usual: {} };
  for (const [id, policy] of Object.entries(policies)) await timed.appoint(id, daily("07:00", policy));
  await timed.plugin.emit("last before the power cut");

  await timed.boot("2030-01-01T04:01:58");
  await timed.appoint("past", once("2030-01-01T04:00", CATCHUP));
  await timed.appoint("new daily", daily("05:00", CATCHUP));
  await timed.appoint("new periodic", periodic(HOUR, CATCHUP));
  await timed.advance(2 * SECOND);
  assert.deepEqual([await trustOf(timed), timed.told("appointment_fired")], ["untrusted", []]);

  await timed.setClock("2030-01-01T07:02");
  assert.deepEqual(changesOf(timed), ["untrusted trusted"]);
  assert.equal(timed.told("clock_adjusted")[0].delta_seconds, 3 * 3600);
  const fired = timed.told("appointment_fired").map((each) => each.appointment_id);
  assert.deepEqual(fired.sort(), ["catchup", "past", "usual"]);
  assert.deepEqual(timed.missed(), ["2030-01-01T07:00 drop_policy"]);
  assert.equal(await nextOf(timed, "new daily"), "2030-01-02T05:00", "it did not exist at 05:00");
  assert.equal(await nextOf(timed, "new periodic"), "2030-01-01T08:01");
});

test("a clock that is set back repeats no moment, and silences no schedule", async (t) => {
  const timed = await TimedDevice.start(t, "2030-01-01T06:59:58", polling());
  await timed.appoint("daily", daily("07:00"));
  await timed.appoint("once", once("2030-01-01T07:00"));
  await timed.appoint("each day", periodic(DAY));
  await timed.appoint("each 5 s", periodic(5 * SECOND));
  const counts = () => ["daily", "once", "each day", "each 5 s"].map((id) => timed.count(id));
  await timed.until("2030-01-01T07:00:04");
  assert.deepEqual(counts(), [1, 1, 0, 1]);

  await timed.setClock("2030-01-01T07:00:01");
  await timed.until("2030-01-01T07:00:07");
  assert.deepEqual(counts(), [1, 1, 0, 1]);
  await timed.setClock("2030-01-01T06:59:50");
  await timed.until("2030-01-01T07:00:02");
  assert.deepEqual(counts(), [1, 1, 0, 3]);
  assert.equal(await trustOf(timed), "trusted");

  await timed.setClock("1970-01-01T00:00");
  assert.equal(await nextOf(timed, "daily"), "1970-01-01T07:00");
  await timed.setClock("2030-01-01T07:01");
  assert.deepEqual([timed.count("daily"), await nextOf(timed, "daily")], [1, "2030-01-02T07:00"]);
});

test("a clock that is set forward fires once for all that it skips, and may be put right again", async (t) => {
  const timed = await TimedDevice.start(t, "2030-01-01T00:00", polling());
  await timed.appoint("catchup", daily("07:00", CATCHUP));
  await timed.appoint("drop", periodic(MINUTE, DROP));
  await timed.setClock("2037-01-01T12:00:30");
  assert.deepEqual([timed.count("catchup"), timed.count("drop")], [1, 0]);
  assert.deepEqual(timed.missed(), ["2030-01-01T00:01 drop_policy"]);
  await timed.setClock("2030-01-01T00:10");
  assert.deepEqual(
    [await nextOf(timed, "catchup"), await nextOf(timed, "drop")],
    ["2030-01-01T07:00", "2030-01-01T00:11"],
  );
  await timed.boot("2030-01-01T08:00");
  assert.equal(timed.count("catchup"), 2);
});

test("small steps of the clock do not add up to a missed moment", async (t) => {
  const timed = await TimedDevice.start(t, "2030-01-01T06:59:30", polling());
  await timed.appoint("drop", daily("07:00", DROP));
  for (let step = 0; step < 8; step++) {
    timed.clock.jumpTo(timed.clock.now() + 1500);
    await timed.advance(SECOND);
  }
  await timed.until("2030-01-01T07:00:02");
  assert.equal(timed.count("drop"), 1);
});

test("with require_sync, appointments fire only while the kernel's word is fresh", async (t) => {
  const timed = await TimedDevice.start(
    t,
    "2030-01-01T06:59:58",
    polling({ require_sync: true, max_acceptable_staleness_ms: 3000 }),
  );
  await timed.appoint("first", daily("07:00"));
  await timed.appoint("second", once("2030-01-01T07:00:05"));
  await timed.appoint("third", once("2030-01-01T07:00:09"));
  const standing = async () => [await trustOf(timed), timed.told("appointment_fired").length];
  await timed.until("2030-01-01T07:00:02");
  assert.deepEqual(await standing(), ["untrusted", 0]);
  timed.synchronised = true;
  await timed.advance(SECOND);
  assert.deepEqual(await standing(), ["trusted", 1]);
  timed.synchronised = false;
  await timed.until("2030-01-01T07:00:10");
  assert.deepEqual(await standing(), ["stale", 2]);
  timed.synchronised = true;
  await timed.advance(SECOND);
  assert.deepEqual(await standing(), ["trusted", 3]);
  assert.deepEqual(changesOf(timed), ["untrusted trusted", "trusted stale", "stale trusted"]);
});

test("a clock behind the last happening is believed once the kernel calls it synchronised", async (t) => {
  const timed = await TimedDevice.start(t, "2040-01-01T00:00", polling());
  await timed.plugin.emit("stamped by a wrong clock");
  await timed.boot("2030-01-01T00:00");
  assert.equal(await trustOf(timed), "untrusted");
  timed.synchronised = true;
  await timed.advance(SECOND);
  assert.equal(await trustOf(timed), "trusted");
});
