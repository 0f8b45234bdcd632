import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { decodeText } from "../../steward/config/text.ts";

const decode = (...parts) => decodeText(Buffer.concat(parts.map((part) => Buffer.from(part))), "f.toml");
const utf16 = (text) => Buffer.from(text, "utf16le");
const latin1 = (text) => Buffer.from(text, "latin1");

test("text reads the same in every Unicode form and with every line end", () => {
  const savers = [
    (text) => text,
    (text) => `\ufeff${text}`,
    (text) => `\ufeff\ufeff${text}`,
    (text) => `${text}\x1a`,
    (text) => utf16(text),
    (text) => utf16(`\ufeff${text}`),
    (text) => utf16(text).swap16(),
    (text) => utf16(`\ufeff${text}`).swap16(),
  ];
  const lines = fc.array(
    fc.string({ unit: "grapheme" }).map((line) => `# ${line}.`),
    { minLength: 1 },
  );
  const property = fc.property(lines, fc.constantFrom("\n", "\r\n", "\r", "\r\r\n"), (written, end) => {
    for (const save of savers)
      assert.deepEqual(decode(save(written.join(end))), { text: written.join("\n"), warnings: [] });
  });
  fc.assert(property, { seed: 1 });
});

test("any bytes give text, or a fault that names the file", () => {
  const property = fc.property(fc.uint8Array(), (bytes) => {
    try {
      return !decode(bytes).text.includes("\r");
    } catch (error) {
      return error.faults[0].file === "f.toml";
    }
  });
  fc.assert(property, { seed: 2, numRuns: 500 });
});

test("Western text in a legacy code page is read, with a warning", () => {
  const { text, warnings } = decode("a = 1\n", latin1('b = "K\xfcche \x80 \x96"'));
  assert.equal(text, 'a = 1\nb = "Küche € –"');
  assert.deepEqual(
    warnings.map(({ line }) => line),
    [2],
  );
});

test("a comment may be in any code page, and leaves the value beside it alone", () => {
  assert.deepEqual(decode(latin1("a = 1 # \xca\xf3\xf5\xed\xff")).warnings, []);
  assert.match(decode('a = "Küche" # ', latin1("caf\xe9")).text, /^a = "Küche" #/);
});

test("a value whose encoding cannot be told is refused at its line", () => {
  const cyrillic = latin1("\xca\xf3\xf5\xed\xff");
  const strayByteInUtf8 = Buffer.concat([Buffer.from("Küche "), latin1("\xe9")]);
  for (const value of [cyrillic, strayByteInUtf8])
    assert.throws(() => decode('a = 1\nb = "#', value, '"'), /f\.toml:2: is not UTF-8.*save it as UTF-8/);
});

test("UTF-32, a file of zeros and cut UTF-16 are refused by name", () => {
  assert.throws(() => decode([0xff, 0xfe, 0, 0, 97, 0, 0, 0]), /UTF-32/);
  assert.throws(() => decode(Buffer.alloc(4096)), /not text/);
  assert.throws(() => decode(utf16("\ufeffab"), [99]), /middle of a character/);
});

test("a huge line of unclosed strings is decoded in one pass", () => {
  assert.equal(decode('\\"'.repeat(1_000_000), [0xe9]).warnings.length, 1);
});
