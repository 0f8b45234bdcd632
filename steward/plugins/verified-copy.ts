import fs from "node:fs";
import path from "node:path";
import { isDeepStrictEqual } from "node:util";
import { unlessAbsent } from "../config/faults.ts";
import { listFolder } from "../config/files.ts";
import { inPackage } from "../config/package.ts";
import { codeOf } from "../protocol/errors.ts";
import { sha256Of } from "../trust/keys.ts";
import { Refusal } from "../trust/refusal.ts";
import { type Bundle, REINSTALL } from "./bundle.ts";
import { digestFiles, listBundleFiles } from "./bundle-files.ts";
import { execOf, MANIFEST_FILE } from "./manifest.ts";

/**
 * Plugins run from copies that only the steward writes, so that what runs is what was verified whatever happens to
 * the bundle afterwards. A copy is written once, and its digests are checked again before each start.
 */
export class VerifiedCopies {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** The folder that holds exactly the bundle's verified files. Throws a `Refusal` if they can no longer be had. */
  async provide(bundle: Bundle): Promise<string> {
    this.#linkPackage();
    const copy = this.#copyOf(bundle);
    if (await holdsExactly(copy, bundle)) return copy;
    await fs.promises.rm(copy, { recursive: true, force: true });
    for (const file of bundle.files.keys()) await copyInto(copy, bundle, file);
    await fs.promises.writeFile(path.join(copy, MANIFEST_FILE), bundle.document.text, { mode: 0o444 });
    if (await holdsExactly(copy, bundle)) return copy;
    throw new Refusal(
      "files",
      `${bundle.folder} changed after it was verified`,
      `${REINSTALL}; then restart the steward`,
    );
  }

  async dropAllBut(bundles: Bundle[]): Promise<void> {
    const wanted = new Set(bundles.map((bundle) => this.#copyOf(bundle)));
    // By the form of the name: the operator may have pointed this at a folder that holds other things.
    const stale = listFolder(this.#folder).filter((entry) => /-[0-9a-f]{24}$/.test(entry) && !wanted.has(entry));
    for (const entry of stale) await fs.promises.rm(entry, { recursive: true, force: true });
  }

  #copyOf(bundle: Bundle): string {
    const content = sha256Of(Buffer.from(JSON.stringify([bundle.digest, ...bundle.files])));
    return path.join(this.#folder, `${bundle.manifest.plugin.name.slice(0, 100)}-${content.slice(-24)}`);
  }

  /** Lets a script import `steward/sdk`, and stops Node's search for a package.json before it leaves this folder. */
  #linkPackage(): void {
    const link = path.join(this.#folder, "node_modules/steward");
    if (unlessAbsent(() => fs.readlinkSync(link)) !== inPackage()) {
      fs.mkdirSync(path.dirname(link), { recursive: true });
      fs.rmSync(link, { force: true });
      fs.symlinkSync(inPackage(), link);
    }
    const boundary = path.join(this.#folder, "package.json");
    if (unlessAbsent(() => fs.readFileSync(boundary, "utf8")) !== "{}\n") fs.writeFileSync(boundary, "{}\n");
  }
}

async function copyInto(copy: string, bundle: Bundle, file: string): Promise<void> {
  const [from, to] = [path.join(bundle.folder, file), path.join(copy, file)];
  await fs.promises.mkdir(path.dirname(to), { recursive: true });
  try {
    const stats = await fs.promises.stat(from);
    if (!stats.isFile()) return;
    await fs.promises.copyFile(from, to, fs.constants.COPYFILE_FICLONE);
    await fs.promises.chmod(to, file === execOf(bundle.manifest) || stats.mode & 0o111 ? 0o555 : 0o444);
  } catch (error) {
    // A file that is gone shows in the check that follows.
    if (codeOf(error) !== "ENOENT") throw error;
  }
}

async function holdsExactly(copy: string, bundle: Bundle): Promise<boolean> {
  try {
    const isExecutable = fs.statSync(path.join(copy, execOf(bundle.manifest))).mode & 0o100;
    if (!isExecutable || fs.readFileSync(path.join(copy, MANIFEST_FILE), "utf8") !== bundle.document.text) return false;
    return isDeepStrictEqual(await digestFiles(copy, await listBundleFiles(copy)), bundle.files);
  } catch {
    return false;
  }
}
