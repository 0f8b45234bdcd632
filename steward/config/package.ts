import { createRequire } from "node:module";
import path from "node:path";

const load = createRequire(import.meta.url);
const packageFile = load.resolve("steward/package.json");

/** A path inside the installed package, or inside the checkout. */
export const inPackage = (...parts: string[]): string => path.join(path.dirname(packageFile), ...parts);

export const STEWARD_VERSION = (load(packageFile) as { version: string }).version;
