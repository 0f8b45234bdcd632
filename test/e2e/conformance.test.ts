import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import path from "node:path";
import { test } from "node:test";
import { inPackage } from "../../steward/config/package.ts";
import { needsShared, SHARED } from "../support/needs.ts";

test("no answer differs from those recorded from evo", { skip: needsShared("conformance") }, () => {
  const { status, stdout, stderr } = spawnSync(process.execPath, [path.join(SHARED, "conformance/run.mjs")], {
    cwd: inPackage(),
    encoding: "utf8",
  });
  assert.equal(status, 0, stdout + stderr);
  assert.match(stdout, /^[1-9]\d* passed, 0 failed$/m);
});
