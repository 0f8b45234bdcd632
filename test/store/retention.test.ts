import assert from "node:assert/strict";
import { test } from "node:test";
import { startJanitor } from "../../steward/store/janitor.ts";
import { BareStore, event } from "../support/bare-store.ts";
import { range } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

const MiB = 1024 * 1024;

async function swept(t) {
  const bare = new BareStore(t);
  const store = await bare.open();
  const settings = { retention_window_secs: 100, retention_max_mb: 1, janitor_interval_secs: 60 };
  t.after(startJanitor(store, bare.clock, settings));
  const emit = (count, payload) =>
    store.write((tx) => {
      for (const _ of range(1, count)) tx.emit(event(payload));
    });
  const startsAt = (seq) => eventually(`the log to start at ${seq}`, () => store.happenings.oldestSeq === seq);
  return { bare, log: store.happenings, emit, startsAt };
}

test("happenings leave by age, but for the newest, so that seqs go on after a restart", async (t) => {
  const { bare, emit, startsAt } = await swept(t);
  await emit(4500, "old");
  await bare.clock.advance(90_000);
  await emit(2, "young");
  assert.equal(bare.store.happenings.oldestSeq, 1);
  await bare.clock.advance(30_000);
  await startsAt(4501);
  await bare.clock.advance(120_000);
  await startsAt(4502);

  await bare.open();
  await bare.put("next");
  assert.deepEqual(bare.history(), [
    [4502, "young"],
    [4503, "next"],
  ]);
});

test("what was stamped by a clock far ahead does not hold the log up", async (t) => {
  const { bare, emit, startsAt } = await swept(t);
  bare.clock.jumpTo("2099-01-01");
  await emit(3, "ahead");
  bare.clock.jumpTo("2030-01-01");
  await emit(2, "right");
  await bare.clock.advance(60_000);
  await startsAt(4);
  assert.equal(bare.history().length, 2);
});

test("happenings leave by size at once, counted in bytes", async (t) => {
  const { bare, log, emit } = await swept(t);
  await emit(50, "温".repeat(10_000));
  await eventually("the trim", () => log.bytes <= MiB);
  assert.ok(log.bytes > 0.8 * MiB, "no more goes than must");
  const reopened = (await bare.open()).happenings;
  assert.deepEqual([reopened.bytes, reopened.oldestSeq, reopened.currentSeq], [log.bytes, log.oldestSeq, 50]);
});

test("trimming keeps up with a flood that never pauses", async (t) => {
  const { log, emit } = await swept(t);
  let largest = 0;
  for (let round = 0; round < 12; round++) {
    await emit(4000, "flood");
    largest = Math.max(largest, log.bytes);
  }
  assert.ok(largest < 2.5 * MiB, `the log grew to ${largest} bytes`);
});
