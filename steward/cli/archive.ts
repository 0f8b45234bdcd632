import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { buffer } from "node:stream/consumers";
import { type Zippable, zipSync } from "fflate";
import { create as createTar } from "tar";
import { codeOf } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";

export const EXTENSIONS = { "tar-gz": ".tar.gz", "tar-xz": ".tar.xz", zip: ".zip" } as const;
export type ArchiveFormat = keyof typeof EXTENSIONS;

export function formatOf(file: string): ArchiveFormat | undefined {
  const name = file.toLowerCase().replace(/\.t([gx]z)$/, ".tar.$1");
  return (Object.keys(EXTENSIONS) as ArchiveFormat[]).find((format) => name.endsWith(EXTENSIONS[format]));
}

/** One time for every entry, so that the same bundle always packs to the same bytes. Zip can hold none before 1980. */
const ENTRY_TIME = "2000-01-01T00:00:00";
const UNIX = 3;
const REGULAR_FILE = 0o100000;

export interface Packing {
  folder: string;
  files: string[];
  /** The one folder at the archive's top. */
  top: string;
  exec: string;
}

export async function packArchive({ folder, files, top, exec }: Packing, format: ArchiveFormat): Promise<Uint8Array> {
  const modeOf = (file: string) =>
    REGULAR_FILE | (file === exec || fs.statSync(path.join(folder, file)).mode & 0o111 ? 0o755 : 0o644);
  if (format === "zip") {
    const entries: Zippable = {};
    for (const file of files)
      entries[`${top}/${file}`] = [fs.readFileSync(path.join(folder, file)), { os: UNIX, attrs: modeOf(file) << 16 }];
    return zipSync(entries, { mtime: ENTRY_TIME });
  }
  const filter = (file: string, stats: object): boolean => {
    Object.assign(stats, { mode: modeOf(file), nlink: 1 });
    return true;
  };
  // To tar, a name that starts with @ is another archive to copy from.
  const names = files.map((file) => (file.startsWith("@") ? `./${file}` : file));
  const tar = await buffer(
    createTar(
      {
        cwd: folder,
        prefix: top,
        portable: true,
        mtime: new Date(`${ENTRY_TIME}Z`),
        gzip: format === "tar-gz",
        filter,
      },
      names,
    ),
  );
  return format === "tar-xz" ? compressWithXz(tar) : tar;
}

function compressWithXz(tar: Buffer): Buffer {
  const { stdout, stderr, status, error } = spawnSync("xz", ["--stdout"], {
    input: tar,
    maxBuffer: 2 * LIMITS.bundleBytes,
  });
  if (codeOf(error) === "ENOENT")
    throw new Error("a .tar.xz needs the xz program; install it, or pack a .tar.gz or .zip");
  if (status !== 0) throw new Error(`xz failed: ${error?.message ?? stderr}`);
  return stdout;
}
