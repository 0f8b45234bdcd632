import fs from "node:fs";
import path from "node:path";
import { type Fault, FileError } from "../config/faults.ts";
import { isFolder, listFolder } from "../config/files.ts";
import { DATA_FOLDERS, MANIFEST_FILE } from "./manifest.ts";

const isBundle = (folder: string): boolean => fs.existsSync(path.join(folder, MANIFEST_FILE));

/** A plugin can write to its own data folders, so a manifest there must never count. */
const mayHoldBundles = (entry: string): boolean => isFolder(entry) && !DATA_FOLDERS.includes(path.basename(entry));

/** The bundles directly in a search root or one folder down, in name order. What cannot be read goes into `faults`. */
export function discoverBundles(root: string, faults: Fault[]): string[] {
  const foldersIn = (folder: string): string[] => {
    try {
      return listFolder(folder).filter(mayHoldBundles);
    } catch (error) {
      if (!(error instanceof FileError)) throw error;
      faults.push(...error.faults);
      return [];
    }
  };
  return foldersIn(root).flatMap((folder) => (isBundle(folder) ? [folder] : foldersIn(folder).filter(isBundle)));
}
