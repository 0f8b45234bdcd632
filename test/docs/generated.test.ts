import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { Ajv } from "ajv";
import { presentFiles, wantedFiles } from "../../packaging/build/committed.ts";
import { Notation } from "../../packaging/build/notation.ts";
import { inPackage } from "../../steward/config/package.ts";
import { TomlDocument } from "../../steward/config/toml.ts";
import { FORMATS } from "../../steward/protocol/formats/index.ts";
import { list, maybe, name, nullable, object, reference, tagged, titled } from "../../steward/protocol/schemas/kit.ts";
import { needsShared, SHARED } from "../support/needs.ts";

const ajv = new Ajv({ strict: true });
for (const format of Object.keys(FORMATS))
  ajv.addSchema(JSON.parse(fs.readFileSync(inPackage(`catalogue-schemas/${format}.schema.json`), "utf8")), format);

/** Null is a plugin's own configuration, which has no format. */
const FORMAT_BY_PATH = [
  [/\/plugins\.d\//, null],
  [/\/evo\.toml$/, "settings"],
  [/\/catalogues\//, "catalogue"],
  [/\/catalogue\.d\//, "overlay"],
  [/\.v\d+\.toml$/, "shelf-shape"],
  [/\/_rack\.toml$/, "rack-index"],
  [/manifest(\.oop)?\.toml$/, "manifest"],
  [/\.meta\.toml$/, "key-meta"],
  [/\/revocations\.toml$/, "revocations"],
  [/\/client_acl\.toml$/, "client-acl"],
];

function assertFolderIsValid(folder) {
  const files = fs.readdirSync(folder, { recursive: true }).filter((file) => file.endsWith(".toml"));
  assert.ok(files.length > 0, folder);
  for (const file of files) {
    const [, format] = FORMAT_BY_PATH.find(([pattern]) => pattern.test(`/${file}`)) ?? assert.fail(`what is ${file}?`);
    const { json } = TomlDocument.read(path.join(folder, file));
    if (format) assert.ok(ajv.validate(format, json), `${file}: ${ajv.errorsText()}`);
  }
}

test("the committed schemas and reference are current", () => {
  const wanted = wantedFiles();
  const isCurrent = (file) =>
    fs.existsSync(inPackage(file)) && fs.readFileSync(inPackage(file), "utf8") === wanted.get(file);
  const stale = [...new Set([...wanted.keys(), ...presentFiles()])].filter((file) => !isCurrent(file));
  assert.deepEqual(stale, [], `run "npm run generate" for ${stale.join(", ")}`);
});

test("the schemas accept every file that is shipped", () => {
  for (const folder of ["etc", "reference-plugins", "catalogue-schemas"]) assertFolderIsValid(inPackage(folder));
});

test("the schemas accept evo's own files", { skip: needsShared("data/evo") }, () => {
  assertFolderIsValid(path.join(SHARED, "data/evo"));
});

test("a schema refuses an unknown key only where the steward does, and a wrong type everywhere", () => {
  assert.equal(ajv.validate("settings", { steward: { novel: 1 } }), true);
  assert.equal(ajv.validate("client-acl", { shelves: { "a.b": { novel: 1 } } }), false);
  assert.equal(ajv.validate("settings", { steward: { socket_mode: true } }), false);
  assert.equal(ajv.validate("overlay", { relation: [{ predicate: "in", source_type: [1] }] }), false);
});

test("a recursive union is defined once, and linked to wherever it is used", () => {
  const Term = titled("Term", tagged({ word: { text: name("As typed.") }, all: { terms: list(reference("Term")) } }));
  const user = object({ first: reference("Term"), second: nullable(Term), third: maybe(Term) });
  const notation = new Notation([user]);
  const link = "[Term](types.md#term)";
  assert.equal(notation.type(user), `{\`first\`: ${link}, \`second\`: ${link} or null, \`third?\`: ${link}}`);
  assert.deepEqual(
    notation.definitions.get("Term").oneOf.flatMap((variant) => notation.item("", variant)),
    [
      '- {`kind`: `"word"`, `text`: string}',
      "  - `text`: As typed.",
      `- {\`kind\`: \`"all"\`, \`terms\`: list of ${link}}`,
    ],
  );
});
