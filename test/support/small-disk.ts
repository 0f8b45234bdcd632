import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import { needsProgram } from "./needs.ts";

const mounting = (folder, then) => ["-Urm", "sh", "-c", `mount -t tmpfs -o size=4m tmpfs "$0" && ${then}`, folder];

export const needsSmallDisk = () =>
  needsProgram("unshare") ||
  needsProgram("nsenter") ||
  (spawnSync("unshare", mounting(os.tmpdir(), "true")).status === 0 ? false : "needs user namespaces");

/** Mounts 4 MiB on a folder, for the processes that are started under `wrapper` alone. */
export async function smallDisk(t, folder) {
  fs.mkdirSync(folder, { recursive: true });
  const holder = spawn("unshare", mounting(folder, "echo mounted && exec cat"), { stdio: ["pipe", "pipe", "inherit"] });
  t.after(() => holder.stdin.end());
  await once(holder.stdout, "readable");
  assert.equal(String(holder.stdout.read()), "mounted\n");
  holder.stdout.resume();
  const filler = `/proc/${holder.pid}/root${folder}/filler`;
  return {
    wrapper: ["nsenter", "--user", "--mount", "--preserve-credentials", `--target=${holder.pid}`],
    fill: () => assert.throws(() => fs.appendFileSync(filler, Buffer.alloc(5 << 20)), { code: "ENOSPC" }),
    free: () => fs.rmSync(filler),
  };
}
