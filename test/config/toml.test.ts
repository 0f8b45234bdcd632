import assert from "node:assert/strict";
import { test } from "node:test";
import { checkFormat } from "../../steward/config/formats.ts";
import { TomlDocument } from "../../steward/config/toml.ts";
import { nearest } from "../../steward/protocol/suggest.ts";
import { thrownBy } from "../support/admission.ts";

const parse = (text) => new TomlDocument("f.toml", text);

test("a syntax fault names the line and the cause", () => {
  const causes = {
    "b = “x”": /typographic quotes/,
    "b\u00a0= 1": /non-breaking/,
    "// note": /starts with #/,
    "b: 1": /no colon/,
    "b = True": /lower case/,
    "b = 0660": /cannot start with 0/,
    "b =": /value is missing/,
    'b = "x': /closing quote/,
    'b = "C:\\data"': /backslash/,
    "b = /dev/ttyUSB0": /needs quotes/,
    "b = 1.2.3": /needs quotes/,
    "b = 1,5": /no comma/,
    "b = 30s": /no unit/,
    "log level = 1": /space in it/,
    "```toml": /code fence/,
    "<<<<<<< HEAD": /merge conflict/,
    "[b": /closing bracket/,
    "[[b]": /closing bracket/,
    "b = [1 2]": /column 8/,
    "a = 2": /redefine existing key 'a'/,
    "b = 2030-02-30": /date/i,
    "b = nan": /finite/,
    "b = 9007199254740993": /write it in quotes/,
  };
  for (const [line, cause] of Object.entries(causes)) {
    const { message } = thrownBy(() => parse(`a = 1\n${line}\nz = 1\n`));
    assert.match(message, /^f\.toml:2: /, line);
    assert.match(message, cause, line);
  }
});

test("a fault never repeats a value, which may be a secret", () => {
  const hex = "2FD6A1B2C3D4E5F60718293A4B5C6D7E";
  for (const value of [hex, `0x${hex}`, `"${hex}`, `"${hex}" x`, "12345678901234567"]) {
    const { message } = thrownBy(() => parse(`key = ${value}\n`));
    assert.doesNotMatch(message, /[0-9A-F]{6}/i);
  }
});

test("hostile nesting and bulk are refused before they cost anything", () => {
  const texts = [
    [`a = ${"[".repeat(100_000)}`, /depth of 32/],
    [`a = ${"{a = ".repeat(50_000)}`, /depth of 32/],
    [`a = ${"[1, ".repeat(31)}`, /ends in the middle/],
    [`${"a.".repeat(1_000_000)}a = 1`, /:1: .*nested more than 32/],
    [`x = 99999999999999999\n[${'"a" . '.repeat(20_000)}a]`, /:2: .*nested more than 32/],
    [`[${"a.".repeat(20)}a]\n${"b.".repeat(20)}b = 1`, /:2: .*nested more than 32/],
    [`a = ${"9".repeat(4_000_000)}`, /longer than 4096/],
    [`a = [${"1,".repeat(2_000_000)}]`, /more than \d+ keys and values/],
    [`a = [${"[],".repeat(1_000_000)}]`, /more than \d+ keys and values/],
  ];
  for (const [text, cause] of texts) assert.throws(() => parse(text), cause);
});

test("what stands in strings and comments counts toward no limit", () => {
  const noise = `${"a.[".repeat(50)}${"x".repeat(5000)}`;
  const text = `# ${noise}\na = "\\"${noise}"\nb = '${noise}\\'\nc = """\n""${noise}\\\n""""\nd = '''\n'${noise}''''\n`;
  assert.deepEqual(parse(`${text}e = [${"1.5, ".repeat(99)}]`).json, {
    a: `"${noise}`,
    b: `${noise}\\`,
    c: `""${noise}"`,
    d: `'${noise}'`,
    e: Array(99).fill(1.5),
  });
  assert.throws(() => parse(`${text}${"a.".repeat(40)}a = 1`), /:9: a key is nested/);
});

test("__proto__ is a key like any other", () => {
  assert.equal(JSON.stringify(parse("[__proto__]\npolluted = 1").json), '{"__proto__":{"polluted":1}}');
  assert.equal({}.polluted, undefined);
});

test("a fault in a format names its line and the nearest word", () => {
  const scope = '[authorisation]\nname_prefixes = ["a.*"]\n';
  const faults = [
    ["key-meta", `${scope}max_trust_class = "standrad"`, /:3: .*did you mean "standard"/],
    ["key-meta", `${scope}max_trust_class = "ｓｔａｎｄａｒｄ"`, /:3: .*did you mean "standard"/],
    ["key-meta", `${scope}max_trust_clas = "standard"`, /^f.toml:3: [^\n]*did you mean "max_trust_class"\?$/],
    ["key-meta", "# keys\n[authorization]", /:2: .*did you mean "authorisation"/],
    ["revocations", '[[revoke]]\n[[revoke]]\ndigest = "abc"', /:3: revoke\[1\].digest must be "sha256:"/],
    ["revocations", "[revoke]", /:1: revoke must be a list, not a table/],
    ["client-acl", "\n[capabilities.plugin_admin]", /:2: .*did you mean "plugins_admin"/],
    ["client-acl", '[capabilities.delegate]\nallow_uids = [\n1,\n"2"]', /:4: .*a whole number, not text/],
    ["overlay", '[[racks]]\nname = "a"\n[[racks.shelves]]\nname = "b"\ndisable = true', /:5: .*mean "disabled"/],
  ];
  for (const [format, text, cause] of faults)
    assert.match(thrownBy(() => checkFormat(format, parse(text))).message, cause);
});

test("a file with many faults shows the first few", () => {
  const { message } = thrownBy(() => checkFormat("revocations", parse("[[revoke]]\nx = 1\n".repeat(500))));
  assert.equal(message.split("\n").length, 21);
});

test("no word is suggested when none is near", () => {
  assert.equal(nearest("kitchen", ["platform", "standard"]), undefined);
  assert.equal(nearest("a", ["b"]), undefined);
});
