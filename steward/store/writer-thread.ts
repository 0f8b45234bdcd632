// The only code that writes to a running database. It has its own thread so that a slow sync stalls no request.
import { type MessagePort, parentPort } from "node:worker_threads";
import {
  checkpoint,
  connect,
  type Database,
  inTransaction,
  resultCodeOf,
  SQLITE_IOERR,
  type Statement,
  storedKey,
} from "./sqlite.ts";

export interface Commit {
  /** Table, key and record; a null record deletes. */
  records: [string, string, string | null][];
  firstSeq: number;
  times: number[];
  happenings: string[];
  /** Happenings up to this one leave the log. */
  trimThrough: number;
}

export type Order = { open: string } | Commit | "close";
export type Outcome = null | { code: number; message: string };

const CACHE_KIB = 2048;
const WAL_KEPT_BYTES = 8 * 1024 * 1024;

const port = parentPort as MessagePort;
const statements = new Map<string, Statement>();
let database: Database;

function statement(sql: string): Statement {
  const prepared = statements.get(sql) ?? database.prepare(sql);
  statements.set(sql, prepared);
  return prepared;
}

function commit({ records, firstSeq, times, happenings, trimThrough }: Commit): void {
  for (const [table, key, record] of records) {
    if (record === null) statement(`DELETE FROM ${table} WHERE key = ?`).run(storedKey(key));
    else statement(`INSERT OR REPLACE INTO ${table} VALUES (?, ?)`).run(storedKey(key), record);
  }
  const append = statement("INSERT INTO happenings VALUES (?, ?, ?)");
  for (const [index, body] of happenings.entries()) append.run(firstSeq + index, times[index] ?? 0, body);
  if (trimThrough > 0) statement("DELETE FROM happenings WHERE seq <= ?").run(trimThrough);
}

function attempt(order: Commit): Outcome {
  try {
    inTransaction(database, () => commit(order));
    return null;
  } catch (error) {
    // A statement that failed may keep its error until it is prepared again.
    statements.clear();
    return { code: resultCodeOf(error), message: (error as Error).message };
  }
}

/**
 * A commit whose sync failed is whole in the write-ahead log, and the next start would take it up. One that changes
 * nothing is written over it, which does its work even if it cannot be synced either.
 */
function overwriteFailedCommit(): void {
  try {
    const { user_version } = statement("PRAGMA user_version").get() as { user_version: number };
    database.exec(`PRAGMA user_version = ${user_version}`);
  } catch {}
}

port.on("message", (order: Order) => {
  if (order === "close") {
    // So that after a clean stop the one file is the whole database, and a copy of it is a backup.
    checkpoint(database, "TRUNCATE");
    database.close();
    port.close();
  } else if ("open" in order) {
    database = connect(order.open);
    database.exec(
      `PRAGMA synchronous = FULL; PRAGMA busy_timeout = 2000; PRAGMA cache_size = -${CACHE_KIB}; PRAGMA journal_size_limit = ${WAL_KEPT_BYTES}`,
    );
  } else {
    const outcome = attempt(order);
    if (outcome?.code === SQLITE_IOERR) overwriteFailedCommit();
    // On a full disk the log cannot grow; a checkpoint lets the next commit reuse the space that it has.
    if (outcome) checkpoint(database, "PASSIVE");
    port.postMessage(outcome);
  }
});
