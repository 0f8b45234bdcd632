import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { BareStore, event } from "../support/bare-store.ts";
import { range } from "../support/streams.ts";

const pastLimit = (limit) => ({ details: { subclass: "limit_exceeded", limit } });

test("changes share a commit, and those made during one share the next", async (t) => {
  const bare = new BareStore(t);
  const store = await bare.open();
  const commits = [];
  store.onCommit((entries) => commits.push(entries.map((entry) => entry.seq)));

  const first = range(1, 100).map((n) => bare.put(`note ${n}`));
  await nextTurn();
  const second = range(101, 150).map((n) => bare.put(`note ${n}`));
  await Promise.all([...first, ...second]);
  assert.deepEqual(commits, [range(1, 100), range(101, 150)]);
});

test("reads show only what is committed, however long the commit takes", async (t) => {
  const bare = new BareStore(t);
  const store = await bare.open();
  await bare.put("door", { tags: ["shut"] });

  const settled = [];
  const writing = bare.put("door", { tags: ["open"] }).then(() => settled.push("write"));
  // It changes nothing, but its answer rests on a change that may yet fail.
  const looking = store.write(() => bare.notes.pending.get("door").tags).finally(() => settled.push("look"));
  await nextTurn();
  assert.deepEqual(bare.notes.committed.get("door").tags, ["shut"]);
  assert.equal(bare.notes.committed.count("tag", "open"), 0);
  assert.deepEqual(bare.history(), [[1, "door"]]);

  await writing;
  assert.deepEqual(await looking, ["open"]);
  assert.deepEqual(settled, ["write", "look"]);
  assert.equal(bare.notes.committed.findOne("tag", "open").key, "door");
  assert.equal(store.happenings.currentSeq, 2);
});

test("a failed commit fails its batch and all staged after it, and no seq is shown twice", async (t) => {
  const bare = new BareStore(t);
  const store = await bare.open();
  const shown = [];
  store.onCommit((entries) => shown.push(...entries.map(({ seq, happening }) => [seq, happening.payload])));
  await bare.put("kept", { tags: ["old"] });

  const doomed = [bare.put("kept", { tags: ["new"] }), bare.put("poison")];
  await nextTurn();
  doomed.push(
    bare.put("kept", { tags: ["newer"] }),
    bare.put("later"),
    store.write(() => "only looked"),
  );
  const outcomes = await Promise.allSettled(doomed);
  assert.deepEqual(
    outcomes.map(({ reason }) => reason?.subclass),
    Array(5).fill("store_failed"),
  );
  assert.deepEqual([...bare.notes.pending.all()], [{ key: "kept", tags: ["old"] }]);
  assert.deepEqual(bare.notes.pending.page(undefined, 10, "tag"), ["old"]);

  await assert.rejects(bare.put("poison"), { class: "unavailable" });
  await bare.put("next");
  assert.deepEqual(bare.logged, [
    "the database cannot be written; changes are refused",
    "the database can be written again",
  ]);
  await bare.open();
  assert.deepEqual(shown, [
    [1, "kept"],
    [2, "next"],
  ]);
  assert.deepEqual(bare.history(), shown);
  assert.deepEqual([...bare.notes.committed.all()], [{ key: "kept", tags: ["old"] }, { key: "next" }]);
});

test("a change that throws is undone alone, and leaves no hole in the seqs", async (t) => {
  const bare = new BareStore(t);
  const store = await bare.open();
  const before = bare.put("before");
  const broken = store.write((tx) => {
    tx.delete(bare.notes, { key: "before" });
    tx.emit(event("never"));
    throw new Error("changed its mind");
  });
  await Promise.all([before, assert.rejects(broken, /changed its mind/), bare.put("after")]);
  assert.deepEqual(bare.history(), [
    [1, "before"],
    [2, "after"],
  ]);
  assert.equal(bare.notes.committed.size, 2);
});

test("a listener that throws harms neither the change nor the other listeners", async (t) => {
  const bare = new BareStore(t);
  const store = await bare.open();
  const seen = [];
  store.onCommit(() => assert.fail("a broken listener"));
  store.onCommit(() => seen.push(bare.notes.committed.get("a")));
  await bare.put("a");
  assert.deepEqual(seen, [{ key: "a" }]);
  assert.deepEqual(bare.logged, ["a listener to commits failed"]);
});

test("records, happenings and what waits for the disk are bounded", async (t) => {
  const bare = new BareStore(t);
  const store = await bare.open();
  await assert.rejects(bare.put("wide", { text: "温".repeat(LIMITS.recordBytes / 3) }), pastLimit("recordBytes"));
  const huge = event("x".repeat(LIMITS.happeningBytes));
  await assert.rejects(
    store.write((tx) => tx.emit(huge)),
    pastLimit("happeningBytes"),
  );

  const text = "x".repeat(LIMITS.recordBytes - 1000);
  const room = LIMITS.uncommittedBytes / LIMITS.recordBytes + 1;
  const waiting = range(1, room).map(() => bare.put("same", { text }));
  await assert.rejects(bare.put("one more"), pastLimit("uncommittedBytes"));
  await Promise.all(waiting);
  await bare.put("one more");
  assert.equal(store.happenings.currentSeq, room + 1);
});

test("closing commits what is staged, and refuses what comes later", async (t) => {
  const bare = new BareStore(t);
  await bare.open();
  const keys = ["nul\0a", "nul\0b", "nul\x010;a", "\ud800", "\ud801", "Fenêtre", "温度"];
  const staged = keys.map((key) => bare.put(key));
  const closing = bare.close();
  await assert.rejects(bare.put("late"), /stopping/);
  await Promise.all([...staged, closing]);
  await bare.open();
  assert.deepEqual(bare.notes.committed.page(undefined, 10), keys.toSorted());
});
