// Installs and builds whatever is missing or stale, so that one command works on a fresh clone.
// Plain JavaScript with no imports but Node's: it runs before anything is installed.
import { spawnSync } from "node:child_process";
import crypto from "node:crypto";
import fs from "node:fs";
import path from "node:path";

const SOURCES = ["steward", "reference-plugins", "packaging/build"];
const STAMP = "dist/.built";

process.chdir(path.join(import.meta.dirname, "../.."));

function run(command, args, env = process.env) {
  // What this prints must not mix with the output of `npm pack --json`.
  const { status, error } = spawnSync(command, args, { stdio: ["ignore", 2, 2], env });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

function isInstalled() {
  const { packages } = JSON.parse(fs.readFileSync("package-lock.json", "utf8"));
  return Object.entries(packages).every(([folder, { version, optional }]) => {
    const file = path.join(folder, "package.json");
    return optional || (fs.existsSync(file) && JSON.parse(fs.readFileSync(file, "utf8")).version === version);
  });
}

function digestOfSources() {
  const hash = crypto.createHash("sha256");
  const files = SOURCES.flatMap((folder) =>
    fs.readdirSync(folder, { recursive: true }).map((file) => path.join(folder, file)),
  );
  for (const file of ["package.json", "package-lock.json", ...files.sort()]) {
    if (!file.includes("/generated") && fs.statSync(file).isFile()) hash.update(file).update(fs.readFileSync(file));
  }
  return hash.digest("hex");
}

/**
 * To prepare `npm install -g <git url>`, npm runs `npm install` in a temporary clone and lets it inherit `-g`. That puts
 * a link to the clone where the package is about to be unpacked, so the package would vanish with the clone.
 * `bundleDependencies` in package.json is the other half of the cure: npm unpacks a package that has any before its
 * dependencies, so none of them is being written there meanwhile.
 */
function undoGlobalLink() {
  const { _PACOTE_NO_PREPARE_: isGitInstall, npm_config_global_prefix: prefix } = process.env;
  if (!isGitInstall || !prefix) return;
  const place = path.join(prefix, "lib/node_modules/steward");
  if (!fs.existsSync(place) || !fs.lstatSync(place).isSymbolicLink() || fs.realpathSync(place) !== process.cwd())
    return;
  fs.unlinkSync(place);
  fs.mkdirSync(place);
}

undoGlobalLink();
if (!isInstalled()) {
  // Under `npm install -g`, these would send the build's own tools to the global folder.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_config_(global|prefix|location|omit)$/i.test(name)),
  );
  run("npm", ["ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier"], env);
}
const digest = digestOfSources();
const isBuilt =
  fs.existsSync(STAMP) && fs.readFileSync(STAMP, "utf8") === digest && fs.existsSync("steward/protocol/generated");
if (!isBuilt || process.argv.includes("--force")) {
  run(process.execPath, ["--import", "tsx", "packaging/build/build.ts"]);
  fs.writeFileSync(STAMP, digest);
}
