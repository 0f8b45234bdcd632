import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { inPackage } from "../../steward/config/package.ts";

/** A part may import from its own line and from those above it. */
const ORDER = [
  ["protocol"],
  ["config"],
  ["trust"],
  ["catalogue"],
  ["store"],
  ["fabric"],
  ["plugins"],
  ["automation"],
  ["api"],
  ["daemon.ts"],
  ["sdk", "client"],
  ["cli"],
];
const IMPORT = /^(?:import|export)\b[^;"`=]*?\bfrom "([^"]+)"|^import "([^"]+)"|\bimport\("([^"]+)"\)/gm;

const filesIn = (folder, ending) =>
  fs
    .readdirSync(inPackage(folder), { recursive: true })
    .filter((file) => ending.test(file))
    .map((file) => `${folder}/${file}`);

/** Each as `[file, target]`, types included. A relative target becomes a path from the top of the package. */
function importsIn(folder) {
  const imports = filesIn(folder, /\.ts$/).flatMap((file) =>
    [...fs.readFileSync(inPackage(file), "utf8").matchAll(IMPORT)].map((match) => {
      const target = match[1] ?? match[2] ?? match[3];
      return [file, target.startsWith(".") ? `./${path.join(path.dirname(file), target)}` : target];
    }),
  );
  assert.ok(imports.length > 0, `no import was found in ${folder}`);
  return imports;
}

const rankOf = (file) => ORDER.findIndex((line) => line.includes(path.normalize(file).split("/")[1]));

test("the top of the package holds only what it should", () => {
  const isMade = (name) => ["node_modules", "dist"].includes(name) || name.endsWith(".tgz");
  const entries = fs.readdirSync(inPackage()).filter((name) => !name.startsWith(".") && !isMade(name));
  const files = ["LICENSE", "README.md", "package-lock.json", "package.json", "tsconfig.json"];
  const folders = ["catalogue-schemas", "docs", "etc", "packaging", "reference-plugins", "steward", "test"];
  assert.deepEqual(entries.sort(), [...files, ...folders].sort());
});

test("every part of steward/ has a place in the order", () => {
  assert.deepEqual(fs.readdirSync(inPackage("steward")).sort(), ORDER.flat().sort());
});

test("imports inside steward/ point up the order, and never out of it", () => {
  const isWrong = ([file, target]) =>
    target.startsWith("./")
      ? !target.startsWith("./steward/") || rankOf(target) > rankOf(file)
      : /^steward(\/|$)/.test(target);
  assert.deepEqual(importsIn("steward").filter(isWrong), []);
});

test("a reference plugin imports only the SDK, the client, its own files and Node's modules", () => {
  const isAllowed = ([file, target]) =>
    ["steward/sdk", "steward/client"].includes(target) ||
    target.startsWith("node:") ||
    target.startsWith(`./reference-plugins/${file.split("/")[1]}/`);
  assert.deepEqual(
    importsIn("reference-plugins").filter((each) => !isAllowed(each)),
    [],
  );
});

// The build keeps every value import of a library, however indirect, and drops those of types.
test("nothing that runs loads TypeBox", () => {
  const loads = (library) =>
    filesIn("dist", /\.c?js$/).filter((file) => fs.readFileSync(inPackage(file), "utf8").includes(`"${library}`));
  assert.notDeepEqual(loads("commander"), []);
  assert.deepEqual(
    loads("@sinclair/typebox"),
    [],
    "import from protocol/schemas and protocol/formats with `import type`",
  );
});
