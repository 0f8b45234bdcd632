import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { inPackage } from "../../steward/config/package.ts";
import { needsProgram } from "../support/needs.ts";
import { eventually } from "../support/wait.ts";
import { OFFLINE } from "./npm.ts";

test("npm start prints commands that work, and stops on Ctrl-C", { skip: needsProgram("npm") }, async (t) => {
  // The space tries the quoting of what is printed.
  const root = fs.mkdtempSync(path.join(os.tmpdir(), "steward try-"));
  const npm = spawn("npm", ["start"], {
    cwd: inPackage(),
    env: { ...OFFLINE, STEWARD_ROOT: root, FORCE_COLOR: "0" },
    stdio: ["ignore", "pipe", "pipe"],
    detached: true,
  });
  let [printed, log, isOver] = ["", "", false];
  npm.stdout.on("data", (text) => (printed += text));
  npm.stderr.on("data", (text) => (log += text));
  const closed = once(npm, "close").then(() => (isOver = true));
  t.after(async () => {
    if (!isOver) process.kill(-npm.pid, "SIGKILL");
    await closed;
    fs.rmSync(root, { recursive: true, force: true, maxRetries: 5 });
  });

  const [, offered] = await eventually("the greeting", () => {
    assert.ok(!isOver, printed + log);
    return /try:\n\n([\s\S]*?)\n\n/.exec(printed);
  });
  assert.equal(printed.match(/ running \(/g).length, 3, printed);

  // As in another terminal: only the printed lines say where the root and the command are.
  const script = offered.replace(/steward watch.*/, "$& --count 1");
  const { stdout } = await promisify(execFile)("sh", ["-ec", script], { env: { PATH: process.env.PATH } });
  for (const answer of [/steward\.jobs .* running/, /"hello": "world"/, /"memory"/, /"custody": true/, /^1 \d\d:\d\d/m])
    assert.match(stdout, answer);

  const socket = path.join(root, "var/run/evo/evo.sock");
  assert.ok(fs.existsSync(socket));
  process.kill(-npm.pid, "SIGINT");
  await closed;
  assert.ok(!fs.existsSync(socket), "a clean stop takes the socket away");
  assert.doesNotMatch(log, /^\S+ (warn|error) /m);
});
