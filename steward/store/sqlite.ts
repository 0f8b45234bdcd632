import { createRequire } from "node:module";
import type { DatabaseSyncInstance } from "@photostructure/sqlite";

export type Database = DatabaseSyncInstance;
export type Statement = ReturnType<Database["prepare"]>;

interface Driver {
  DatabaseSync: new (file: string, options?: { readOnly?: boolean }) => Database;
}

/** The addon has no armv7 binary; Node 22 and later have the same API built in. */
function loadDriver(): Driver {
  try {
    return createRequire(import.meta.url)("@photostructure/sqlite") as Driver;
  } catch (error) {
    const builtIn = process.getBuiltinModule("node:sqlite") as Driver | undefined;
    if (builtIn) return builtIn;
    throw new Error(`no SQLite for ${process.arch} on Node ${process.version}; use Node 22 or later`, { cause: error });
  }
}

export function connect(file: string, options: { readOnly?: boolean } = {}): Database {
  return new (loadDriver().DatabaseSync)(file, options);
}

export const SQLITE_BUSY = 5;
export const SQLITE_IOERR = 10;
export const SQLITE_CORRUPT = 11;
export const SQLITE_FULL = 13;
export const SQLITE_NOTADB = 26;

export const resultCodeOf = (error: unknown): number => ((error as { errcode?: number }).errcode ?? 0) & 0xff;

/** Copies the write-ahead log into the database. If that fails nothing is lost, for the log stays. */
export function checkpoint(database: Database, mode: "PASSIVE" | "TRUNCATE"): void {
  try {
    database.exec(`PRAGMA wal_checkpoint(${mode})`);
  } catch {}
}

/** Runs `work` in a transaction, which is rolled back if it throws. */
export function inTransaction(database: Database, work: () => void): void {
  database.exec("BEGIN IMMEDIATE");
  try {
    work();
    database.exec("COMMIT");
  } catch (error) {
    // After some errors SQLite has rolled back by itself.
    if (database.isTransaction) database.exec("ROLLBACK");
    throw error;
  }
}

/** The driver cuts text at a NUL and replaces a lone surrogate, either of which would give two rows one key. */
export const storedKey = (key: string): string =>
  key.replace(/[\p{Cc}\p{Cs}]/gu, (unit) => `\x01${unit.charCodeAt(0).toString(16)};`);
