// What each kind of fence means is in docs/development.md.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { showFault } from "../../steward/config/faults.ts";
import { checkFormat } from "../../steward/config/formats.ts";
import { inPackage } from "../../steward/config/package.ts";
import { TomlDocument } from "../../steward/config/toml.ts";
import { FORMAT_CHECKS } from "../../steward/protocol/generated/formats.js";
import { needsProgram } from "../support/needs.ts";
import { PAGES, pageNamed } from "./pages.ts";
import { makeProject, Terminal } from "./terminal.ts";

/** Programs that an example may use, and that a machine may lack. */
const OPTIONAL_PROGRAMS = ["socat", "jq", "python3"];
const BLOCKS = PAGES.flatMap((page) => page.blocks);
const isRun = ({ language, tag }) => language === "sh" && tag === "";

function assertSucceeds(command, args, input) {
  const { status, stdout, stderr } = spawnSync(command, args, { input, encoding: "utf8" });
  assert.equal(status, 0, stdout + stderr);
}

const CHECKS = {
  sh: ({ tag, code }) => (tag === "manual" ? assertSucceeds("bash", ["-n"], code) : assert.equal(tag, "")),
  text: ({ tag }) => assert.match(tag, /^(output)?$/),
  ts: ({ tag }) => assert.equal(tag, ""),
  js: ({ code }) => assertSucceeds(process.execPath, ["--check", "--input-type=module"], code),
  json({ code }) {
    for (const value of code.trim().split(/\n(?=[{[])/)) JSON.parse(value);
  },
  toml({ tag, code, where }) {
    const document = new TomlDocument(where, code);
    if (tag === "config") return;
    assert.ok(tag in FORMAT_CHECKS, `write the format after "toml": config, ${Object.keys(FORMAT_CHECKS).join(", ")}`);
    checkFormat(tag, document);
    assert.equal(document.warnings.length, 0, document.warnings.map(showFault).join("\n"));
  },
};

test("every block is of a kind that is tested, and is well formed", () => {
  for (const block of BLOCKS) {
    assert.ok(block.language in CHECKS, `${block.where}: no test reads a "${block.language}" block`);
    assert.doesNotThrow(() => CHECKS[block.language](block), block.where);
  }
});

test("the TypeScript examples compile strictly against the built declarations", (t) => {
  const project = makeProject();
  t.after(() => fs.rmSync(project, { recursive: true }));
  for (const { code, where } of BLOCKS.filter(({ language }) => language === "ts"))
    fs.writeFileSync(path.join(project, `${where.replace(/\W/g, "-")}.ts`), code);
  const compilerOptions = { strict: true, noEmit: true, module: "nodenext", lib: ["es2023"], types: ["node"] };
  fs.writeFileSync(path.join(project, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  assertSucceeds(process.execPath, [inPackage("node_modules/typescript/bin/tsc"), "--project", project]);
});

test("the typed respondent takes at most 15 lines", () => {
  const { code } = pageNamed("docs/plugins.md").blocks.find(({ file }) => file === "hello.ts");
  assert.ok(code.trimEnd().split("\n").length <= 15);
});

const patternOf = (line) =>
  new RegExp(
    line
      .split(/ *… */)
      .map((part) => part.replace(/[^\w\s]/g, "\\$&"))
      .join(".*"),
  );

for (const { name, blocks } of PAGES.filter((page) => page.blocks.some(isRun))) {
  const used = OPTIONAL_PROGRAMS.filter((program) =>
    blocks.some((block) => isRun(block) && block.code.includes(`${program} `)),
  );
  const skip = ["bash", ...used].map(needsProgram).find(Boolean);
  test(`the commands in ${name} work, and print what it shows`, { skip }, async (t) => {
    const terminal = new Terminal(t);
    let printed = "";
    for (const block of blocks) {
      if (isRun(block)) printed = await terminal.run(block.code);
      else if (block.file) terminal.write(block.file, block.code);
      else if (block.tag === "output") {
        for (const line of block.code.trim().split("\n"))
          assert.match(printed, patternOf(line), `${block.where}: "${line}" is not in:\n${printed}`);
      }
    }
  });
}
