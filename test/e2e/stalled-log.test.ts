import assert from "node:assert/strict";
import { test } from "node:test";
import { Device } from "../support/device.ts";
import { eventually } from "../support/wait.ts";

test("a log that nothing reads stalls no client, and says later what it dropped", async (t) => {
  const device = new Device(t);
  await device.start();
  device.daemon.stderr.pause();
  const client = await device.client("resolve_claimants");
  const audited = () => client.call("resolve_claimants", { tokens: [] });
  const answers = await Promise.all(Array.from({ length: 20_000 }, audited));
  assert.deepEqual(answers.at(-1), { resolutions: [] });

  device.daemon.stderr.resume();
  await eventually(
    "the notice",
    async () => (await audited()) && /"lines":[1-9]\d*,"msg":"log lines were dropped/.test(device.log),
  );
});
