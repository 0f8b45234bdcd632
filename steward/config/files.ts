import fs from "node:fs";
import path from "node:path";
import { codeOf } from "../protocol/errors.ts";
import { compareText } from "../protocol/json.ts";
import { LIMITS } from "../protocol/limits.ts";
import { FileError, fileError, unlessAbsent, unreadable } from "./faults.ts";

/** Without O_NONBLOCK, opening a FIFO would wait for a writer. */
export const OPEN_FOR_READING = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK;

/** Reads a regular file of the size that people write. */
export function readSmallFile(file: string): Buffer {
  let descriptor: number | undefined;
  try {
    descriptor = fs.openSync(file, OPEN_FOR_READING);
    const stats = fs.fstatSync(descriptor);
    if (!stats.isFile()) throw fileError(file, "not a regular file");
    if (stats.size > LIMITS.fileBytes)
      throw fileError(file, `has ${stats.size} bytes; the limit is ${LIMITS.fileBytes}`);
    return fs.readFileSync(descriptor);
  } catch (error) {
    // Not the same as no file: revocations on a disk that is not mounted must not pass for none.
    if (codeOf(error) === "ENOENT" && fs.lstatSync(file, { throwIfNoEntry: false }))
      throw new FileError([{ file, message: "is a link to a file that does not exist" }], "ENOLINK");
    throw unreadable(file, error);
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}

/** The paths in a folder, in name order, without hidden ones. A folder that does not exist is empty. */
export function listFolder(folder: string): string[] {
  try {
    const names = unlessAbsent(() => fs.readdirSync(folder)) ?? [];
    return names
      .filter((name) => !name.startsWith("."))
      .sort(compareText)
      .map((name) => path.join(folder, name));
  } catch (error) {
    throw unreadable(folder, error);
  }
}

export function isFolder(file: string): boolean {
  try {
    return fs.statSync(file).isDirectory();
  } catch {
    return false;
  }
}

async function sync(file: string): Promise<void> {
  const handle = await fs.promises.open(file, "r");
  await handle.sync().finally(() => handle.close());
}

/** Replaces a file so that a power cut leaves the old content or the new. Keeps the old mode and owner. */
export async function writeFileDurably(file: string, content: string | Uint8Array, mode = 0o644): Promise<void> {
  const folder = path.dirname(file);
  const draft = path.join(folder, `.${path.basename(file)}.${process.pid}.new`);
  await fs.promises.mkdir(folder, { recursive: true });
  try {
    const old = fs.statSync(file, { throwIfNoEntry: false });
    await fs.promises.writeFile(draft, content, { mode: old?.mode ?? mode });
    if (old) {
      // Or a file that root edits would become unreadable to the daemon. Only root may give a file away.
      await fs.promises.chown(draft, old.uid, old.gid).catch(() => {});
      await fs.promises.chmod(draft, old.mode & 0o777);
    }
    await sync(draft);
    await fs.promises.rename(draft, file);
  } catch (error) {
    await fs.promises.rm(draft, { force: true });
    throw error;
  }
  await sync(folder);
}
