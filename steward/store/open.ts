import fs from "node:fs";
import path from "node:path";
import { fileError } from "../config/faults.ts";
import { writeFileDurably } from "../config/files.ts";
import { messageOf } from "../protocol/errors.ts";
import {
  connect,
  type Database,
  inTransaction,
  resultCodeOf,
  SQLITE_BUSY,
  SQLITE_CORRUPT,
  SQLITE_NOTADB,
} from "./sqlite.ts";

/** "STWD", in the header of every database that Steward makes. */
const APPLICATION_ID = 0x53545744;
const HEADER_BYTES = 100;
const READ_CACHE_KIB = 256;

/** Held for as long as the daemon runs. The kernel drops it however the process ends. */
export function lockDatabase(file: string): () => void {
  fs.mkdirSync(path.dirname(file), { recursive: true });
  let lock: Database | undefined;
  try {
    lock = connect(`${file}.lock`);
    lock.exec("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
  } catch (error) {
    lock?.close();
    if (resultCodeOf(error) === SQLITE_BUSY)
      throw fileError(file, "another steward is running on this database; stop it first");
    throw fileError(`${file}.lock`, `cannot be locked: ${messageOf(error)}`);
  }
  return () => lock.close();
}

/** Opens a sound, current database, making or migrating it as needed. One that is refused is left as it was. */
export async function openDatabase(file: string, migrations: readonly string[]): Promise<Database> {
  const marker = `${file}.created`;
  if (!fs.existsSync(file)) {
    if (fs.existsSync(marker) || fs.existsSync(`${file}-wal`))
      throw damaged(file, "is missing, though it has been in use");
    await create(file);
  }
  inspect(file, migrations.length);
  const database = connect(file);
  try {
    database.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -${READ_CACHE_KIB}`);
    migrate(database, migrations);
    database.exec("PRAGMA query_only = ON");
    if (!fs.existsSync(marker))
      await writeFileDurably(marker, `While this file exists, a missing ${path.basename(file)} is a fault.\n`);
    return database;
  } catch (error) {
    database.close();
    throw fileError(file, `cannot be prepared: ${messageOf(error)}`);
  }
}

export function damaged(file: string, how: string): Error {
  const remedy = `Restore it from a backup, or move ${file}* away to start with no subjects or history`;
  return fileError(file, `the database ${how}. ${remedy}.`);
}

/** The file appears whole or not at all, so an empty one is always damage. */
async function create(file: string): Promise<void> {
  const draft = `${file}.draft`;
  fs.rmSync(draft, { force: true });
  const database = connect(draft);
  database.exec(`PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA application_id = ${APPLICATION_ID}`);
  database.close();
  await writeFileDurably(file, fs.readFileSync(draft), 0o600);
  fs.rmSync(draft);
}

function inspect(file: string, newest: number): void {
  // Read by hand first: SQLite takes an empty file for a new database, and deletes the write-ahead log beside it.
  const header = Buffer.alloc(HEADER_BYTES);
  const descriptor = fs.openSync(file, "r");
  const length = fs.readSync(descriptor, header);
  fs.closeSync(descriptor);
  if (length < HEADER_BYTES) throw damaged(file, `is cut short, to ${length} bytes`);
  if (header.toString("latin1", 0, 15) !== "SQLite format 3")
    throw damaged(file, "is damaged: its header is not SQLite's");
  if (header.readUInt32BE(68) !== APPLICATION_ID)
    throw fileError(file, "is not Steward's database; set persistence.path to another file");
  refuseNewer(file, header.readUInt32BE(60), newest);

  const database = connect(file, { readOnly: true });
  try {
    database.exec(`PRAGMA cache_size = -${READ_CACHE_KIB}`);
    refuseNewer(file, versionOf(database), newest);
    const { quick_check: verdict } = database.prepare("PRAGMA quick_check(1)").get() as { quick_check: string };
    if (verdict !== "ok") throw damaged(file, `is damaged: ${verdict.replaceAll("\n", " ")}`);
  } catch (error) {
    const code = resultCodeOf(error);
    if (code === SQLITE_CORRUPT || code === SQLITE_NOTADB)
      throw damaged(file, `is damaged or cut short: ${messageOf(error)}`);
    throw code ? fileError(file, `cannot be read: ${messageOf(error)}`) : error;
  } finally {
    database.close();
  }
}

function refuseNewer(file: string, version: number, newest: number): void {
  if (version <= newest) return;
  throw fileError(
    file,
    `the database has version ${version}, newer than this steward's ${newest}. It is untouched; run a newer steward.`,
  );
}

const versionOf = (database: Database): number =>
  (database.prepare("PRAGMA user_version").get() as { user_version: number }).user_version;

function migrate(database: Database, migrations: readonly string[]): void {
  const due = migrations.slice(versionOf(database));
  if (due.length === 0) return;
  // All in one, so that a failed upgrade leaves a database that the release before can still open.
  inTransaction(database, () => database.exec(`${due.join("\n")}\nPRAGMA user_version = ${migrations.length}`));
  database.exec("PRAGMA wal_checkpoint(TRUNCATE)");
}
