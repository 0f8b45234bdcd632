import assert from "node:assert/strict";
import { test } from "node:test";
import { Device } from "../support/device.ts";
import { needsSmallDisk, smallDisk } from "../support/small-disk.ts";
import { acked, range, replay, subclassOf } from "../support/streams.ts";

/** More than the write-ahead log has to spare. */
const LARGE = "x".repeat(600_000);
const stateOf = async (client, canonical_id) => (await client.call("project_subject", { canonical_id })).facets.state;

test("a full disk", { skip: needsSmallDisk() }, async (t) => {
  const device = new Device(t);
  const plugin = await device.cast("a");
  const disk = await smallDisk(t, device.path("var/lib/evo/state"));
  let client = null;
  let id = null;

  await t.test("refuses the very first start by name, and leaves nothing in the way of the next", async () => {
    disk.fill();
    await assert.rejects(device.start(disk), /evo\.db(\.lock)?: .*(full|no space)/);
    disk.free();
    client = await device.start(disk);
    id = await plugin.create("lamp", "desk", { state: "old" });
  });

  await t.test("refuses a change, keeps the old value, and takes changes again when there is room", async () => {
    const listener = await device.listen();
    disk.fill();
    for (const answer of await Promise.all([plugin.setState("desk", LARGE), plugin.setState("desk", LARGE)]))
      assert.deepEqual([answer.class, subclassOf(answer)], ["resource_exhausted", "disk_full"]);
    assert.equal(await stateOf(client, id), "old");
    disk.free();
    await acked(plugin.setState("desk", "new"));
    const [{ prev_state, new_state }] = await listener.heard("subject_state_changed");
    assert.deepEqual([prev_state, new_state], ["old", "new"]);
  });

  for (const signal of ["SIGTERM", "SIGKILL"]) {
    await t.test(`does not stop the daemon from starting and serving, after ${signal}`, async () => {
      const before = await stateOf(client, id);
      await device.stop(signal);
      disk.fill();
      client = await device.start(disk);
      assert.equal(await stateOf(client, id), before);
      assert.equal((await client.call("request", { shelf: "test.a", request_type: "echo", payload: 1 })).payload, 1);
      assert.equal(subclassOf(await plugin.setState("desk", LARGE)), "disk_full");
      disk.free();
      await acked(plugin.setState("desk", signal));
      assert.equal(await stateOf(client, id), signal);
    });
  }

  const seqs = (await replay(device, 0)).map(({ seq }) => seq);
  assert.deepEqual(seqs, range(1, seqs.length));
});
