import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { Device } from "../support/device.ts";
import { framed } from "../support/frames.ts";
import { acked, currentSeq, quiet, range } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

const EVENTS = 100_000;
const BURST = 1000;
const STALLED = 20;

const residentMiB = (pid) => Number(/RssAnon:\s*(\d+)/.exec(fs.readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;

test("subscribers that stop reading for 100,000 events cost no memory, hold no one up, and lose nothing", async (t) => {
  const device = new Device(t);
  const plugin = await device.cast("a");
  const client = await device.start();
  await quiet(plugin);
  const since = await currentSeq(client);
  const reading = await device.listen();
  const stalled = await Promise.all(range(1, STALLED).map(() => device.listen()));
  for (const listener of stalled) listener.socket.pause();
  const emit = async (first, last) => {
    for (let n = first; n <= last; n += BURST) {
      // One write for each burst, and only its last is waited for.
      const frames = range(n, n + BURST - 2).map((payload) =>
        framed({
          op: "emit_plugin_event",
          v: 1,
          cid: EVENTS + payload,
          plugin: plugin.name,
          event_type: "tick",
          payload,
        }),
      );
      plugin.write(Buffer.concat(frames));
      await acked(plugin.emit("tick", n + BURST - 1));
    }
  };
  const assertHasAll = async ({ pushed }) => {
    await eventually("every event", () => pushed.length >= EVENTS, 120_000);
    assert.ok(
      pushed.every(({ seq, happening }, index) => seq === since + index + 1 && happening.payload === index + 1),
    );
  };

  // The heap finds its working size first.
  await emit(1, EVENTS / 4);
  const before = residentMiB(device.daemon.pid);
  await emit(EVENTS / 4 + 1, EVENTS);
  await assertHasAll(reading);
  const grown = residentMiB(device.daemon.pid) - before;
  t.diagnostic(`the daemon grew by ${grown.toFixed(1)} MiB`);
  // Queued for each, these frames would take 200 MiB.
  assert.ok(grown < 60, `the daemon grew by ${grown} MiB`);

  stalled[0].socket.resume();
  await assertHasAll(stalled[0]);
});
