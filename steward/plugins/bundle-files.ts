import crypto from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { fileError, unreadable } from "../config/faults.ts";
import { OPEN_FOR_READING } from "../config/files.ts";
import { LIMITS } from "../protocol/limits.ts";
import { NOT_CONTENT } from "./manifest.ts";

const CHUNK_BYTES = 256 * 1024;

/** The paths of all that a bundle holds beside its manifest and signature, in order. Links are not followed. */
export async function listBundleFiles(folder: string): Promise<string[]> {
  const files: string[] = [];
  const folders = [""];
  for (const inner of folders) {
    const here = path.join(folder, inner);
    const entries = await fs.promises
      .readdir(here, { withFileTypes: true })
      .catch((error) => Promise.reject(unreadable(here, error)));
    for (const entry of entries) {
      if (inner === "" && NOT_CONTENT.includes(entry.name)) continue;
      (entry.isDirectory() ? folders : files).push(path.posix.join(inner, entry.name));
    }
    if (files.length + folders.length > LIMITS.bundleFiles)
      throw fileError(folder, `holds more than ${LIMITS.bundleFiles} files and folders`);
  }
  return files.sort();
}

/** By path, the SHA-256 of each of a bundle's files. */
export async function digestFiles(folder: string, files: Iterable<string>): Promise<Map<string, string>> {
  const digests = new Map<string, string>();
  const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  let total = 0;
  for (const name of files) {
    const file = path.join(folder, name);
    let handle: fs.promises.FileHandle | undefined;
    try {
      handle = await fs.promises.open(file, OPEN_FOR_READING);
      const stats = await handle.stat();
      if (!stats.isFile()) throw fileError(file, "not a regular file");
      total += stats.size;
      if (total > LIMITS.bundleBytes) throw fileError(folder, `holds more than ${LIMITS.bundleBytes} bytes`);
      const hash = crypto.createHash("sha256");
      for (let left = stats.size; left > 0; ) {
        const { bytesRead } = await handle.read(chunk);
        hash.update(chunk.subarray(0, bytesRead));
        left = bytesRead === 0 ? 0 : left - bytesRead;
      }
      digests.set(name, `sha256:${hash.digest("hex")}`);
    } catch (error) {
      throw unreadable(file, error);
    } finally {
      await handle?.close();
    }
  }
  return digests;
}
