import assert from "node:assert/strict";
import { test } from "node:test";
import { Device } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { acked, collect, subclassOf } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

test("a filter that passes nothing for longer than the log lasts resumes with no false lag", async (t) => {
  const device = new Device(t, { settings: { happenings: { retention_window_secs: 10, janitor_interval_secs: 10 } } });
  const plugin = await device.cast("a");
  const clock = new ManualClock();
  const control = await device.embed(clock);
  const filter = { variants: ["subject_announced"] };
  const { items, until } = collect(await (await device.client()).happenings({ filter }));
  const [asking, plain] = [await device.listen({ filter, progress: true }), await device.listen({ filter })];
  const { current_seq: subscribedAt } = await control.call("list_subjects");

  await acked(plugin.emit("noise"), plugin.emit("noise"), plugin.emit("noise"));
  const { current_seq: passedOver } = await control.call("list_subjects");
  await clock.advance(20_000);
  await eventually("the trim", async () => {
    const answer = await (await device.raw()).call("subscribe_happenings", { since: subscribedAt });
    return subclassOf(answer) === "replay_window_exceeded";
  });
  assert.deepEqual(asking.pushed, [{ resume_from: passedOver }]);
  assert.deepEqual(plain.pushed, []);

  await device.stop();
  await device.embed(clock);
  const id = await plugin.create("lamp", "desk");
  await until("the announcement", ({ happening }) => happening);
  assert.deepEqual(
    items.map((item) => item.lagged ?? item.happening.canonical_id),
    [id],
  );
});
