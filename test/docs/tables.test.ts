import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { inPackage } from "../../steward/config/package.ts";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { CHECKS } from "../../steward/trust/refusal.ts";
import { PAGES, pageNamed, tableUnder } from "./pages.ts";

const UNITS = { KiB: 1024, MiB: 1024 ** 2 };
const bare = (cell) => cell.replaceAll("`", "");

const linksOf = ({ name, prose }) =>
  [...prose.matchAll(/\]\((?!\w+:)([^)#]*)#?([^)]*)\)/g)].map(([, file, anchor]) => ({
    file: file ? path.join(path.dirname(name), file) : name,
    anchor,
  }));

const anchorsOf = ({ prose }) =>
  [...prose.matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

test("docs/limits.md has every limit, with its value and what happens past it", () => {
  const rows = tableUnder("docs/limits.md", "Bounds");
  const documented = rows.map(([name, value]) => {
    const [number, unit] = value.replaceAll(",", "").split(" ");
    return [bare(name), Number(number) * (unit ? UNITS[unit] : 1)];
  });
  assert.deepEqual(Object.fromEntries(documented), { ...LIMITS });
  for (const [name, , what, past] of rows) assert.ok(what && past, name);
});

test("the operator's guide has a remedy for every admission check", () => {
  const checks = tableUnder("docs/operators.md", "Refusals").map(([check]) => bare(check));
  assert.deepEqual(checks.sort(), Object.keys(CHECKS).sort());
});

test("every link leads to a file, and to a heading in it", () => {
  for (const page of PAGES) {
    for (const { file, anchor } of linksOf(page)) {
      assert.ok(fs.existsSync(inPackage(file)), `${page.name}: there is no ${file}`);
      if (anchor) assert.ok(anchorsOf(pageNamed(file)).includes(anchor), `${page.name}: ${file} has no #${anchor}`);
    }
  }
});

test("the README links to every page", () => {
  const linked = ["README.md", ...linksOf(pageNamed("README.md")).map(({ file }) => file)];
  assert.deepEqual(
    PAGES.map(({ name }) => name).filter((name) => !linked.includes(name)),
    [],
  );
});
