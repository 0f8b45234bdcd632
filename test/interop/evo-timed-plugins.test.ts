// evo's acceptance plugins that act by themselves, on the real clock. They all wait at once.
import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { catalogueOf, Installation, needsEvo } from "../support/installation.ts";
import { linesOf, SideBySide, shelfOf, stockAll } from "../support/side-by-side.ts";
import { eventually } from "../support/wait.ts";

const FIRED = "fired_at_ms=TIME";
const count = (lines, kind) => lines.filter((line) => line.startsWith(`fired_kind=${kind} `)).length;

async function appointmentsAndWatches(t) {
  const expected = {
    "appointment-plugin": [FIRED],
    "appointment-periodic-plugin": [FIRED, FIRED, FIRED],
    "watch-hysteresis-plugin": [FIRED, FIRED],
    "watch-subject-state-plugin": [FIRED],
    "prompt-plugin": ["outcome=timed_out"],
  };
  const pair = await SideBySide.start(t, [...Object.keys(expected), "watch-plugin"], { types: ["acceptance_track"] });
  for (const [name, lines] of Object.entries(expected)) {
    const [evo, steward] = await pair.each((site) => linesOf(site, name, lines.length));
    // On a busy machine evo may fire once past `max_fires`.
    assert.deepEqual([evo.slice(0, lines.length), steward], [lines, lines], name);
  }
  // Its watch hears the other plugins' appointments too, from whenever it loaded.
  await pair.each((site) =>
    eventually("an appointment and a watch", async () => {
      const lines = await linesOf(site, "watch-plugin");
      return count(lines, "appointment") === 1 && count(lines, "watch") > 0;
    }),
  );
}

async function bursts(t) {
  const pair = await SideBySide.start(t, ["watch-cooldown-burst-plugin", "coalescing-source"]);
  await pair.each(async (site) => {
    // How many matches fall into a cooldown depends on the machine's pace; each either fires or is told as missed.
    const listener = await site.listen({ since: 1 });
    const lines = await eventually("five matches", async () => {
      const logged = await linesOf(site, "watch-cooldown-burst-plugin");
      const told = count(logged, "watch") + listener.happenings("watch_missed").length;
      return told >= 5 && count(logged, "appointment") === told && logged;
    });
    assert.ok(count(lines, "watch") > 0);
    for (const { reason } of listener.happenings("watch_missed")) assert.equal(reason, "in_cooldown");
  });
  assert.match((await pair.logs("coalescing-source", 2))[1], /emitted=100 /);
  const subscribe = "subscribe-happenings --since 1 --variants plugin_event";
  await pair.prints(`${subscribe} --max-count 100`, /(burst_signal.*\n.*){100}exit after 100 /);
  await pair.prints(`${subscribe} --coalesce-labels variant,event_type --max-count 1`, /burst_signal/);
}

async function pastDue(t) {
  const pair = await SideBySide.start(t, ["appointment-past-due-plugin"]);
  await pair.each(async (site) => {
    const { entries } = await (await site.raw("appointments_admin")).call("list_appointments");
    await site.stop();
    await eventually("the moment to pass", () => Date.now() > (entries[0]?.next_fire_ms ?? 0));
    await site.boot();
  });
  assert.deepEqual(await pair.logs("appointment-past-due-plugin", 1), [FIRED]);
}

async function wake(t) {
  const name = "appointment-wake-plugin";
  const site = new Installation(t, catalogueOf([shelfOf(name)]));
  await stockAll(site, [[name, { EVO_ACCEPTANCE_WAKE_FIRE_OFFSET_MS: 3_600_000 }]]);
  await site.boot("steward");
  const alarm = () => fs.readFileSync(site.wakeAlarm, "utf8");
  assert.match(await eventually("the alarm", () => alarm().startsWith("+") && alarm()), /^\+35\d\d\n$/);
}

test("evo's timed acceptance plugins", { skip: needsEvo(), concurrency: true }, async (t) => {
  await Promise.all([
    t.test("appointments, watches and a prompt's time-out are logged as under evo", appointmentsAndWatches),
    t.test("a cooldown and a coalesced burst act as under evo", bursts),
    t.test("an appointment that fell due while the daemon was down fires at boot, as under evo", pastDue),
    t.test("must_wake_device arms the alarm under Steward", wake),
  ]);
});
