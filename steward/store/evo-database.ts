import fs from "node:fs";
import { fileError } from "../config/faults.ts";
import type { Settings } from "../config/settings.ts";

const MAGIC = "SQLite format 3\0";
const APPLICATION_ID_AT = 68;

/** An imported database lives beside evo's, which stays as it was, so that going back to evo needs nothing. */
export const importedFileOf = (evoFile: string): string => `${evoFile}.steward`;

/** evo marks its database with no application id. Read by hand, since even opening it would touch its log. */
export function mayBeEvoDatabase(file: string): boolean {
  const header = Buffer.alloc(APPLICATION_ID_AT + 4);
  let descriptor: number | undefined;
  try {
    descriptor = fs.openSync(file, "r");
    return (
      fs.readSync(descriptor, header) === header.length &&
      header.toString("latin1", 0, MAGIC.length) === MAGIC &&
      header.readUInt32BE(APPLICATION_ID_AT) === 0
    );
  } catch {
    return false;
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}

export function databaseFileOf({ persistence: { path: file }, root }: Settings): string {
  const imported = importedFileOf(file);
  if (fs.existsSync(imported) || fs.existsSync(`${imported}.created`)) return imported;
  if (!mayBeEvoDatabase(file)) return file;
  throw fileError(
    file,
    `is not Steward's database. If it is evo's, take it over with: steward import evo --root ${root}`,
  );
}
