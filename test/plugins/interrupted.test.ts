import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { failure, NEVER } from "../support/actor.ts";
import { Device } from "../support/device.ts";
import { administer, holdBack, LIVE, once, stateOf } from "../support/lifecycle.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { isAlive } from "../support/processes.ts";
import { acked } from "../support/streams.ts";

/** The op, and the frame that the plugin never answers. The clock stands still, so no time-out ends a wait. */
const MOMENTS = [
  ["reload_plugin", "prepare_for_live_reload"],
  ["reload_plugin", "load"],
  ["reload_plugin", "load", " in the rollback"],
  ["purge_plugin_state", "load"],
];

for (const [op, frame, rollback = ""] of MOMENTS) {
  test(`a stop while ${op} waits for ${frame}${rollback} leaves no process, and starts none`, async (t) => {
    const device = new Device(t);
    const a = await device.cast("a", LIVE);
    const { admin } = await administer(device, new ManualClock());
    const count = a.calls(frame).length + (rollback ? 2 : 1);
    a.answers[frame] = () => NEVER;
    if (rollback) once(a, "load", () => failure("internal"));
    const outcomes = Promise.allSettled([op, "enable_plugin"].map((each) => admin(each, { plugin: a.name })));
    await a.called(frame, count);
    const { launches } = a;
    await device.stop();
    assert.deepEqual(
      (await outcomes).map(({ status }) => status),
      ["rejected", "rejected"],
    );
    assert.deepEqual([isAlive(a.pid), a.launches], [false, launches]);
  });
}

for (const op of ["reload_plugin", "disable_plugin", "uninstall_plugin"]) {
  test(`a stop lets the unloading that ${op} began come to its end`, async (t) => {
    const device = new Device(t);
    const a = await device.cast("a");
    const b = await device.cast("b");
    const { admin } = await administer(device, new ManualClock());
    const letUnload = holdBack(a, "unload");
    const outcome = admin(op, { plugin: a.name }).catch(() => {});
    await a.called("unload");
    const stopped = device.stop();
    await b.called("unload");
    await acked(a.emit("last words"));
    letUnload();
    await Promise.all([stopped, outcome]);
    assert.deepEqual([isAlive(a.pid), a.launches], [false, 1]);
    if (op !== "uninstall_plugin") return;

    const again = await administer(device);
    assert.equal(await stateOf(device, a), "stopped");
    await again.admin(op, { plugin: a.name });
    assert.ok(!fs.existsSync(a.folder));
  });
}

for (const op of ["enable_plugin", "reload_catalogue"]) {
  test(`SIGTERM while ${op} waits for a new plugin ends both, with the exit code 0`, async (t) => {
    const device = new Device(t, { settings: { plugins: { start_timeout_ms: 600_000 } } });
    await device.start();
    const a = await device.cast("a");
    a.answers.load = () => NEVER;
    void (await device.raw("plugins_admin")).call(op, { plugin: a.name });
    await a.called("load");
    await device.stop();
    assert.deepEqual([device.daemon.exitCode, isAlive(a.pid)], [0, false]);
    assert.doesNotMatch(device.log, /not handled|cannot go on/);
  });
}
