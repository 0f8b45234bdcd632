// Each gives a test's `skip` option: false, or what is missing.
import fs from "node:fs";
import path from "node:path";
import { inPackage } from "../../steward/config/package.ts";

export const SHARED = inPackage("../shared");

/** Never skips in CI, where the test then fails for want of the program. */
export function needsProgram(name) {
  const found = (process.env.PATH ?? "").split(":").some((folder) => fs.existsSync(path.join(folder, name)));
  return found || process.env.CI ? false : `needs ${name}`;
}

export const needsRoot = () => (process.getuid() === 0 ? false : "needs root");

export const needsShared = (folder) => (fs.existsSync(path.join(SHARED, folder)) ? false : `needs ../shared/${folder}`);

/** `docs/development.md` says what each variable names. */
export const needsPeer = (variable) => (process.env[variable] ? false : `needs $${variable}`);
