import fs from "node:fs";
import path from "node:path";
import { FileError, fileError, unreadable } from "../config/faults.ts";
import { OPEN_FOR_READING, writeFileDurably } from "../config/files.ts";
import { messageOf } from "../protocol/errors.ts";
import {
  checkpoint,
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
    // Not OFF, which a defensive SQLite ignores: a journal on the disk would stop every start on a full one.
    lock.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
  } catch (error) {
    lock?.close();
    if (resultCodeOf(error) === SQLITE_BUSY)
      throw fileError(file, "another steward is running on this database; stop it first");
    throw fileError(`${file}.lock`, `cannot be locked: ${messageOf(error)}`);
  }
  return () => lock.close();
}

/**
 * Opens a sound, current database for reading, making or migrating it as needed. One that is refused is left as it
 * was. A read-only connection that closes last leaves the `-shm` file, whose room the next start on a full disk needs.
 */
export async function openDatabase(file: string, migrations: readonly string[]): Promise<Database> {
  const marker = `${file}.created`;
  if (!fs.existsSync(file)) {
    if (fs.existsSync(marker) || fs.existsSync(`${file}-wal`))
      throw damaged(file, "is missing, though it has been in use");
    await create(file).catch((error) => {
      throw fileError(file, `cannot be made: ${messageOf(error)}`);
    });
  }
  inspectHeader(file, migrations.length);
  const database = connect(file, { readOnly: true });
  try {
    migrate(file, migrations, inspect(file, database, migrations.length));
    if (!fs.existsSync(marker))
      await writeFileDurably(marker, `While this file exists, a missing ${path.basename(file)} is a fault.\n`);
    return database;
  } catch (error) {
    database.close();
    throw error instanceof FileError ? error : fileError(file, `cannot be prepared: ${messageOf(error)}`);
  }
}

export function damaged(file: string, how: string): Error {
  // In this order: a write-ahead log that stayed would be played into the restored file.
  const remedy = `Move ${file}* away; then restore it from a backup, or start with no subjects or history`;
  return fileError(file, `the database ${how}. ${remedy}.`);
}

/** The file appears whole or not at all, so an empty one is always damage. */
async function create(file: string): Promise<void> {
  const draft = `${file}.draft`;
  fs.rmSync(draft, { force: true });
  const database = connect(draft);
  try {
    database.exec(`PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF; PRAGMA application_id = ${APPLICATION_ID}`);
    await writeFileDurably(file, fs.readFileSync(draft), 0o600);
  } finally {
    database.close();
    fs.rmSync(draft);
  }
}

function readHeader(file: string): { header: Buffer; size: number } {
  let descriptor: number | undefined;
  try {
    descriptor = fs.openSync(file, OPEN_FOR_READING);
    const stats = fs.fstatSync(descriptor);
    if (!stats.isFile()) throw fileError(file, "not a regular file");
    const header = Buffer.alloc(HEADER_BYTES);
    fs.readSync(descriptor, header);
    return { header, size: stats.size };
  } catch (error) {
    throw unreadable(file, error);
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}

/** By hand, first: SQLite takes an empty file for a new database, and deletes the write-ahead log beside it. */
function inspectHeader(file: string, newest: number): void {
  const { header, size } = readHeader(file);
  if (size < HEADER_BYTES) throw damaged(file, `is cut short, to ${size} bytes`);
  if (header.toString("latin1", 0, 15) !== "SQLite format 3")
    throw damaged(file, "is damaged: its header is not SQLite's");
  if (header.readUInt32BE(68) !== APPLICATION_ID)
    throw fileError(file, "is not Steward's database; set persistence.path to another file");
  refuseNewer(file, header.readUInt32BE(60), newest);
  // SQLite reads the lost end of a page as zeros. Only a checkpoint that its log can finish leaves the file short.
  const wholeSize = header.readUInt16BE(16) * header.readUInt32BE(28);
  if (size < wholeSize && !fs.statSync(`${file}-wal`, { throwIfNoEntry: false })?.size)
    throw damaged(file, `is cut short, to ${size} of ${wholeSize} bytes`);
}

/** Gives the version. */
function inspect(file: string, database: Database, newest: number): number {
  try {
    database.exec(`PRAGMA cache_size = -${READ_CACHE_KIB}`);
    const { user_version: version } = database.prepare("PRAGMA user_version").get() as { user_version: number };
    refuseNewer(file, version, newest);
    const { quick_check: verdict } = database.prepare("PRAGMA quick_check(1)").get() as { quick_check: string };
    if (verdict !== "ok") throw damaged(file, `is damaged: ${verdict.replaceAll("\n", " ")}`);
    return version;
  } catch (error) {
    const code = resultCodeOf(error);
    if (code === SQLITE_CORRUPT || code === SQLITE_NOTADB)
      throw damaged(file, `is damaged or cut short: ${messageOf(error)}`);
    throw code ? fileError(file, `cannot be read: ${messageOf(error)}`) : error;
  }
}

function refuseNewer(file: string, version: number, newest: number): void {
  if (version <= newest) return;
  throw fileError(
    file,
    `the database has version ${version}, newer than this steward's ${newest}. It is untouched; run a newer steward.`,
  );
}

function migrate(file: string, migrations: readonly string[], version: number): void {
  const database = connect(file);
  try {
    // At every start: a backup made by VACUUM INTO is not in WAL mode.
    database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL");
    if (version === migrations.length) return;
    // All in one, so that a failed upgrade leaves a database that the release before can still open.
    inTransaction(database, () => {
      for (const migration of migrations.slice(version)) database.exec(migration);
      database.exec(`PRAGMA user_version = ${migrations.length}`);
    });
    checkpoint(database, "TRUNCATE");
  } finally {
    database.close();
  }
}
