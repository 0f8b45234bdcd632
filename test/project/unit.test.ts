import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";
import { inPackage } from "../../steward/config/package.ts";
import { needsProgram } from "../support/needs.ts";

test("systemd has nothing to say against the unit", { skip: needsProgram("systemd-analyze") }, () => {
  const unit = inPackage("packaging/systemd/steward.service");
  const { status, stdout, stderr } = spawnSync("systemd-analyze", ["verify", unit], { encoding: "utf8" });
  assert.equal(status, 0, stderr);
  // A misspelt key is only a warning. Those about the machine's own units are no concern here.
  assert.doesNotMatch(stdout + stderr, /steward\.service/);
});
