import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { MIGRATIONS } from "../../steward/store/migrations.ts";
import { connect } from "../../steward/store/sqlite.ts";
import { Store } from "../../steward/store/store.ts";
import { ManualClock } from "./manual-clock.ts";

/** SQLite itself refuses a note that says "poison", which fails the whole commit. */
const NOTES = `CREATE TABLE notes (
  key TEXT PRIMARY KEY, record TEXT NOT NULL CHECK (record NOT LIKE '%poison%')
) STRICT, WITHOUT ROWID;`;

export const WITH_NOTES = [...MIGRATIONS, NOTES];

export const event = (payload) => ({ type: "plugin_event", claimant_token: "token", event_type: "test", payload });

/** A store with no daemon around it, in a temporary folder, with a table of notes. */
export class BareStore {
  folder = fs.mkdtempSync(path.join(os.tmpdir(), "steward-"));
  file = path.join(this.folder, "evo.db");
  clock = new ManualClock();
  logged = [];
  store;
  notes;

  constructor(t) {
    t.after(async () => {
      await this.close();
      fs.rmSync(this.folder, { recursive: true, force: true });
    });
  }

  /** Closes the store first, if it is open. */
  async open(migrations = WITH_NOTES) {
    await this.close();
    const write = (_, message) => this.logged.push(message);
    const log = { error: write, warn: write, info() {}, debug() {} };
    const onFatal = (error) => Promise.reject(error);
    this.store = await Store.open({ file: this.file, clock: this.clock, log, onFatal, migrations });
    if (migrations.includes(NOTES))
      this.notes = this.store.table("notes", { keyOf: (row) => row.key, indexes: { tag: (row) => row.tags ?? [] } });
    return this.store;
  }

  /** Writes a note, and a happening that holds its key. */
  put(key, fields = {}) {
    return this.store.write((tx) => {
      tx.put(this.notes, { key, ...fields });
      tx.emit(event(key));
    });
  }

  /** `[seq, payload]` of all that the log holds. */
  history() {
    return this.store.happenings.readAfter(0, 1e6).map(({ seq, happening }) => [seq, happening.payload]);
  }

  /** Works on the file through a connection of the test's own. */
  sql(work) {
    const database = connect(this.file);
    try {
      return work(database);
    } finally {
      database.close();
    }
  }

  async close() {
    await this.store?.close();
    this.store = undefined;
  }
}
