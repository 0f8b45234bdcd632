import assert from "node:assert/strict";
import { test } from "node:test";
import { Device } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";

test("a request that is never answered ends at its budget, and others go on", async (t) => {
  const device = new Device(t);
  const plugin = await device.cast("a");
  const clock = new ManualClock();
  await device.embed(clock);
  const client = await device.client();

  const hung = assert.rejects(client.request("test.a", "hang"), { class: "transient", subclass: "budget_exceeded" });
  await plugin.called("handle_request");
  assert.equal(await client.request("test.a", "echo", "meanwhile"), "meanwhile");
  await clock.advance(20_000);
  await hung;
  assert.equal(await client.request("test.a", "echo", "afterwards"), "afterwards");
});

test("a plugin's class and subclass reach the client", async (t) => {
  const device = new Device(t);
  const plugin = await device.cast("a");
  plugin.requests.fail = (errorClass) => ({
    op: "error",
    class: errorClass,
    message: "no",
    details: { subclass: "own" },
  });
  const client = await device.start();
  for (const errorClass of ["transient", "not_found"]) {
    const answer = await client.call("request", { shelf: "test.a", request_type: "fail", payload: errorClass });
    assert.deepEqual(answer, { error: { class: errorClass, message: "no", details: { subclass: "own" } } });
  }
});
