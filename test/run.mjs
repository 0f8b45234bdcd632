// Runs every test file, or those whose path holds one of the arguments. Node 20's --test expands no globs.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";

const wanted = process.argv.slice(2);
const files = fs
  .readdirSync("test", { recursive: true })
  .map((file) => `test/${file}`)
  .filter((file) => file.endsWith(".test.ts") && (wanted.length === 0 || wanted.some((part) => file.includes(part))))
  .sort();
if (files.length === 0) throw new Error(`no test file matches ${wanted.join(", ")}`);

const concurrency = Math.min(os.availableParallelism() + 1, 8);
const flags = [
  "--import",
  "tsx",
  "--test",
  "--test-reporter=spec",
  `--test-concurrency=${concurrency}`,
  "--test-timeout=240000",
];
process.exit(spawnSync(process.execPath, [...flags, ...files], { stdio: "inherit" }).status ?? 1);
