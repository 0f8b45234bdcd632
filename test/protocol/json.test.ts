import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { mergePatch, parseJson } from "../../steward/protocol/json.ts";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { checkBase64, jsonToBase64, readablePayload } from "../../steward/protocol/payload.ts";

const SEEDED = { seed: 20_300_101, numRuns: 300 };
const parse = (text) => parseJson(Buffer.from(text));
const json = fc.json({ maxDepth: 4 }).map((text) => JSON.parse(text));

test("what JSON.parse reads, parseJson reads alike", () => {
  const property = fc.property(fc.json({ stringUnit: "grapheme" }), (text) => {
    assert.deepEqual(parse(text + " ".repeat(200)), JSON.parse(text));
  });
  fc.assert(property, SEEDED);
});

test("depth is counted exactly, whatever brackets, quotes and escapes the strings hold", () => {
  const tricky = fc.string({ unit: fc.constantFrom(...'"\\[]{},a'), maxLength: 150, size: "max" });
  const property = fc.property(fc.array(tricky, { minLength: 1, maxLength: 4 }), (strings) => {
    const nest = (depth) => (depth === 0 ? 0 : [strings[depth % strings.length], nest(depth - 1)]);
    assert.deepEqual(parse(JSON.stringify(nest(LIMITS.frameDepth))), nest(LIMITS.frameDepth));
    assert.throws(() => parse(JSON.stringify(nest(LIMITS.frameDepth + 1))), /nested more than/);
  });
  fc.assert(property, { ...SEEDED, numRuns: 100 });
});

test("the number of values is bounded", () => {
  const zeros = (count) => `[${"0,".repeat(count - 1)}0]`;
  assert.equal(parse(zeros(LIMITS.frameValues)).length, LIMITS.frameValues);
  assert.throws(() => parse(zeros(LIMITS.frameValues + 1)), /holds more than/);
});

test("bad bytes are invalid_json, and the message never quotes them", () => {
  for (const text of ['{"password": hunter2}', "hunter2", '"hunter2', Buffer.of(0x22, 0xff, 0x22), ""]) {
    assert.throws(
      () => parse(text),
      (error) => error.subclass === "invalid_json" && !error.message.includes("hunter"),
    );
  }
});

test("a merge patch is idempotent, changes no argument, and keeps what it does not name", () => {
  const key = fc.constantFrom("a", "b", "c", "constructor");
  const { table } = fc.letrec((tie) => ({
    table: fc.dictionary(key, fc.oneof({ maxDepth: 3 }, fc.constantFrom(null, 0, "", [null]), tie("table")), {
      noNullPrototype: true,
      maxKeys: 3,
    }),
  }));
  const property = fc.property(table, table, (target, patch) => {
    const before = JSON.stringify([target, patch]);
    const merged = mergePatch(target, patch);
    assert.equal(JSON.stringify([target, patch]), before);
    assert.deepEqual(mergePatch(merged, patch), merged);
    for (const name of Object.keys(target)) if (!Object.hasOwn(patch, name)) assert.equal(merged[name], target[name]);
    for (const name of Object.keys(patch)) assert.equal(Object.hasOwn(merged, name), patch[name] !== null);
  });
  fc.assert(property, SEEDED);
});

test("a merge patch replaces lists and scalars, and takes __proto__ as a plain key", () => {
  assert.deepEqual(mergePatch({ a: [1, 2], b: { c: 1, d: 2 } }, { a: [null], b: { c: null } }), {
    a: [null],
    b: { d: 2 },
  });
  assert.deepEqual(mergePatch([1], { a: { b: null } }), { a: {} });
  assert.equal(mergePatch({ a: 1 }, null), null);
  const merged = mergePatch({}, JSON.parse('{"__proto__":{"on":true}}'));
  assert.equal(JSON.stringify(merged), '{"__proto__":{"on":true}}');
  assert.equal(merged.on, undefined);
});

test("payloads are JSON where they can be, and strict base64 otherwise", () => {
  const property = fc.property(json, (value) => {
    assert.equal(JSON.stringify(readablePayload(jsonToBase64(value)).payload), JSON.stringify(value));
  });
  fc.assert(property, SEEDED);
  assert.deepEqual(readablePayload(""), { payload: null });
  assert.deepEqual(readablePayload("/w=="), { payload_b64: "/w==" });
  for (const text of ["A", "AA", "A===", "AA=A", "AA-_", "AAA\n", "===="])
    assert.throws(() => checkBase64(text, "payload"), { subclass: "invalid_base64" });
  assert.throws(() => checkBase64(`${"A".repeat(20_000_003)}!`, "payload"), { subclass: "invalid_base64" });
});
