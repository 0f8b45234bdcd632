import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { TomlDocument } from "../../steward/config/toml.ts";
import { canonicalToml } from "../../steward/trust/canonical.ts";
import { catalogueMessage } from "../../steward/trust/catalogue-signature.ts";
import { inline, oddTable, withHeaders } from "../support/odd-toml.ts";

const parse = (text) => new TomlDocument("f.toml", text);
const canonical = (text) => canonicalToml(parse(text).exact);

test("what is signed does not depend on layout, order or comments", () => {
  const property = fc.property(oddTable, (table) => {
    const [one, other] = [`x = ${inline(table)}`, `[x]\n${withHeaders(table, "x")}`];
    assert.equal(canonical(one), canonical(other));
    assert.deepEqual(catalogueMessage(parse(one)), catalogueMessage(parse(other)));
    assert.match(canonical(one), /^[\n\x20-\x7f]*$/);
  });
  fc.assert(property, { seed: 3, numRuns: 200 });
});

test("every float survives the canonical form", () => {
  const property = fc.property(fc.double({ noNaN: true, noDefaultInfinity: true }), (value) => {
    const text = canonicalToml({ a: value });
    assert.match(text, /^a = -?\d+\.\d+\n$/);
    assert.equal(parse(text).exact.a, value);
  });
  fc.assert(property, { seed: 4 });
});

test("values that differ only in type are signed differently", () => {
  const values = ["1", "1.0", '"1"', "[1]", "true", '"true"', "2030-01-01", '"2030-01-01"'];
  assert.equal(new Set(values.map((value) => canonical(`a = ${value}`))).size, values.length);
});

test("a float halfway between two spellings takes the larger, as in evo", () => {
  assert.equal(canonical("a = -1381060572549240.25"), "a = -1381060572549240.3\n");
});

test("dates are spelt one way", () => {
  assert.equal(
    canonical("a = [2030-01-31 07:32:10.000z, 2030-01-31T07:32:00.120-00:00]"),
    "a = [2030-01-31T07:32:10Z, 2030-01-31T07:32:00.12+00:00]\n",
  );
});

test("values, tables and arrays of tables come in that order", () => {
  assert.equal(
    canonical('list = [{ k = 1 }, {}]\nt.u.v = "é😀\\n"\nz = 1\n"a b" = 0x10'),
    '"a b" = 16\nz = 1\n\n[t]\n[t.u]\nv = "\\u00E9\\U0001F600\\n"\n\n[[list]]\nk = 1\n\n[[list]]\n',
  );
});
