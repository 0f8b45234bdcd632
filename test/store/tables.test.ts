import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { readPage } from "../../steward/api/ops/paging.ts";
import { addressingKey } from "../../steward/fabric/tables.ts";
import { compoundKey, View } from "../../steward/store/table.ts";
import { Transaction, undo } from "../../steward/store/transaction.ts";
import { BareStore } from "../support/bare-store.ts";

const SEEDED = { seed: 20_300_101, numRuns: 200 };
const KEYS = ["", "a", "a\0", "ab", "b", "é", '"]', "__proto__", "温", "😀"];
const TAGS = ["", "x", "y", "z"];

const key = fc.constantFrom(...KEYS);
/** Without tags, a step deletes. */
const step = fc.record({ key, tags: fc.option(fc.array(fc.constantFrom(...TAGS), { maxLength: 4 }), { freq: 3 }) });
const steps = fc.array(step, { maxLength: 15 });
const newView = () => new View({ tag: (row) => row.tags });

function stage(tx, table, changes) {
  for (const row of changes) row.tags ? tx.put(table, { ...row }) : tx.delete(table, row);
}

function apply(model, changes) {
  for (const row of changes) row.tags ? model.set(row.key, { ...row }) : model.delete(row.key);
}

function assertShows(view, model) {
  assert.equal(view.size, model.size);
  for (const each of KEYS) assert.deepEqual(view.get(each), model.get(each));
  assert.deepEqual(view.page(undefined, 99), [...model.keys()].sort());
  const holdersOf = (tag) => [...model.values()].filter((row) => row.tags.includes(tag));
  for (const tag of TAGS) {
    const holders = holdersOf(tag);
    assert.deepEqual(new Set(view.find("tag", tag)), new Set(holders));
    assert.equal(view.count("tag", tag), holders.length);
    assert.equal(view.findOne("tag", tag), view.find("tag", tag)[0]);
  }
  assert.deepEqual(
    view.page(undefined, 99, "tag"),
    TAGS.filter((tag) => holdersOf(tag).length > 0),
  );
}

test("rows, indexes and order agree with a plain map, whatever is staged and undone", () => {
  const property = fc.property(fc.array(fc.tuple(steps, fc.boolean()), { maxLength: 5 }), (rounds) => {
    const table = { name: "notes", keyOf: (row) => row.key, pending: newView() };
    const model = new Map();
    for (const [changes, isUndone] of rounds) {
      const tx = new Transaction(0, 1);
      stage(tx, table, changes);
      if (isUndone) undo(tx.changes);
      else apply(model, changes);
      assertShows(table.pending, model);
    }
  });
  fc.assert(property, SEEDED);
});

test("both views and the disk agree with a plain map, whichever commits fail", async (t) => {
  const bare = new BareStore(t);
  await bare.open();
  const model = new Map();
  for (const [changes, fails] of fc.sample(fc.tuple(steps, fc.boolean()), { ...SEEDED, numRuns: 60 })) {
    const writes = changes.map((row) => bare.store.write((tx) => stage(tx, bare.notes, [row])));
    await Promise.allSettled([...writes, fails && bare.put("poison")]);
    if (!fails) apply(model, changes);
    assertShows(bare.notes.pending, model);
    assertShows(bare.notes.committed, model);
  }
  await bare.open();
  assertShows(bare.notes.committed, model);
});

test("pages rise, show only what exists, and miss nothing that stayed throughout", () => {
  const between = fc.array(fc.array(step, { maxLength: 3 }));
  const property = fc.property(fc.subarray(KEYS), between, fc.nat(4), (initial, changes, page_size) => {
    const view = newView();
    for (const each of initial) view.set(each, { key: each, tags: [] });
    const stayed = new Set(initial);
    const seen = [];
    let cursor = null;
    let pages = 0;
    do {
      const page = readPage("notes", { cursor, page_size }, (after, count) => view.page(after, count));
      assert.ok(page.keys.length <= Math.max(page_size, 1) && page.keys.every((each) => view.get(each)));
      seen.push(...page.keys);
      cursor = page.next_cursor;
      for (const row of changes[pages++] ?? []) {
        view.set(row.key, row.tags ? row : undefined);
        if (!row.tags) stayed.delete(row.key);
      }
    } while (cursor !== null);
    assert.deepEqual(seen, [...new Set(seen)].sort());
    for (const each of stayed) assert.ok(seen.includes(each));
  });
  fc.assert(property, SEEDED);
});

test("different parts never share a key", () => {
  const part = fc.string({ unit: fc.constantFrom("\0", "\x01", '"', ","), maxLength: 3 });
  const pairs = fc.sample(fc.tuple(part, part), { ...SEEDED, numRuns: 5000 });
  const distinct = (keyOf) => new Set(pairs.map(keyOf)).size;
  const count = distinct((pair) => pair.join("|"));
  assert.equal(
    distinct((pair) => compoundKey(...pair)),
    count,
  );
  assert.equal(
    distinct(([scheme, value]) => addressingKey({ scheme, value })),
    count,
  );
});
