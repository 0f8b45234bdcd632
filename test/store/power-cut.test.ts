import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Device } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { range, replay } from "../support/streams.ts";

const LAMPS = range(0, 7).map((n) => `lamp ${n}`);

test("what was acknowledged or shown survives kill -9, and states agree with their happenings", async (t) => {
  const device = new Device(t);
  const plugin = await device.cast("a");
  let client = await device.start();
  const ids = await Promise.all(LAMPS.map((lamp) => plugin.create("lamp", lamp, { state: 0 })));
  const stateOf = async (canonical_id) => (await client.call("project_subject", { canonical_id })).facets?.state;
  const promised = LAMPS.map(() => 0);
  let counter = 0;

  const cuts = fc.sample(fc.integer({ min: 1, max: 200 }), { seed: 9, numRuns: 3 });
  for (const [round, acksBeforeCut] of cuts.entries()) {
    const listener = await device.listen();
    let acks = 0;
    const write = async (lamp, index) => {
      for (let state = ++counter; (await plugin.setState(lamp, state)).op === "event_ack"; state = ++counter) {
        promised[index] = Math.max(promised[index], state);
        if (++acks === acksBeforeCut) device.daemon.kill("SIGKILL");
      }
    };
    const read = async () => {
      for (let state = 0; state !== undefined; state = await stateOf(ids[0]))
        promised[0] = Math.max(promised[0], state);
    };
    await Promise.all([...LAMPS.map(write), ...LAMPS.map(write), read(), listener.closed]);
    await device.stop("SIGKILL");
    assert.ok(acks >= acksBeforeCut);

    client = await (round < cuts.length - 1 ? device.start() : device.embed(new ManualClock()));
    const log = await replay(device, 0);
    assert.deepEqual(
      log.map(({ seq }) => seq),
      range(1, log.length),
    );
    for (const frame of listener.pushed) assert.deepEqual(log[frame.seq - 1], frame);
    for (const [index, id] of ids.entries()) {
      const state = await stateOf(id);
      assert.ok(state >= promised[index], `${state} is older than ${promised[index]}`);
      assert.equal(log.findLast(({ happening }) => happening.canonical_id === id).happening.new_state ?? 0, state);
    }
  }
});
