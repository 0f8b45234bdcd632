import { execFile } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { promisify } from "node:util";
import vm from "node:vm";
import { writeFileDurably } from "../config/files.ts";
import { inPackage, STEWARD_VERSION } from "../config/package.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Validator } from "../protocol/validation.ts";
import { sha256Of } from "../trust/keys.ts";
import type { Compiled } from "./schema-compiler.ts";

const COMPILE_MS = 60_000;

/**
 * Gives a validator for each schema, or says which one does not compile. With `cacheFile`, the code is kept there, and
 * a later boot starts no compiler.
 */
export async function compileSchemas(
  schemas: (object | string)[],
  cacheFile?: string,
): Promise<Validator[] | { failed: number; cause: string }> {
  const input = JSON.stringify(schemas);
  const heading = `// ${sha256Of(Buffer.from(STEWARD_VERSION + input))}\n`;
  let code = cacheFile ? await fs.promises.readFile(cacheFile, "utf8").catch(() => "") : "";
  if (!code.startsWith(heading)) {
    const compiled = await runCompiler(input);
    if (!("code" in compiled)) return compiled;
    code = heading + compiled.code;
    // On a full disk it is compiled again next time.
    if (cacheFile) await writeFileDurably(cacheFile, code).catch(() => {});
  }
  const exported: Record<string, Validator> = {};
  vm.compileFunction(code, ["exports", "require"])(exported, createRequire(import.meta.url));
  return schemas.map((_, index) => exported[`s${index}`] as Validator);
}

export const cacheFileOf = (folder: string, shapeFile: string): string =>
  path.join(folder, "shapes", `${path.basename(path.dirname(shapeFile))}.${path.basename(shapeFile, ".toml")}.cjs`);

async function runCompiler(input: string): Promise<Compiled> {
  const running = promisify(execFile)(process.execPath, [inPackage("dist/schema-compiler.cjs")], {
    timeout: COMPILE_MS,
    maxBuffer: LIMITS.frameBytes,
  });
  running.child.stdin?.on("error", () => {}).end(input);
  return JSON.parse((await running).stdout) as Compiled;
}
