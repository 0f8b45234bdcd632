import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { inPackage } from "../config/package.ts";
import type { Clock } from "../protocol/clock.ts";
import { messageOf, refusal, type StewardError } from "../protocol/errors.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { Log } from "../protocol/log.ts";
import type { NewHappening } from "../protocol/schemas/happenings.ts";
import { Batch } from "./batch.ts";
import { HappeningLog, type LogEntry, type Trim } from "./happening-log.ts";
import { MIGRATIONS } from "./migrations.ts";
import { damaged, lockDatabase, openDatabase } from "./open.ts";
import { type Database, SQLITE_FULL } from "./sqlite.ts";
import { type Table, type TableDefinition, View } from "./table.ts";
import { type RowChange, Transaction, undo } from "./transaction.ts";
import type { Order, Outcome } from "./writer-thread.ts";

export interface StoreOptions {
  file: string;
  clock: Clock;
  log: Log;
  /** The writer's thread has died, and nothing more can be committed. */
  onFatal(error: Error): void;
  migrations?: readonly string[];
}

/**
 * On a fast disk a batch goes as soon as it is this large, so that the writer works while the rest of a burst is staged.
 * On a slow one that would only add a sync.
 */
const EARLY_BATCH = 64;
const FAST_COMMIT_MS = 15;

export const META = { keyOf: (row: { key: string; value: string | number }) => row.key };

export type CommitListener = (entries: LogEntry[], changes: RowChange[]) => void;

/**
 * The one write path. A change is staged against the pending view, committed with its happenings in a batch, and only
 * then shown and acknowledged. A failed commit fails its batch and all that was staged after it.
 */
export class Store {
  readonly happenings: HappeningLog;
  readonly meta: Table<{ key: string; value: string | number }>;
  readonly #options: StoreOptions;
  readonly #database: Database;
  readonly #writer: Worker;
  readonly #unlock: () => void;
  readonly #listeners = new Set<CommitListener>();
  #staging: Batch | undefined;
  #committing: Batch | undefined;
  #nextSeq: number;
  #commitStartedAt = 0;
  #isDiskFast = false;
  #failing = false;
  #closed = false;

  static async open(options: StoreOptions): Promise<Store> {
    const unlock = lockDatabase(options.file);
    // Started first, so that it boots while the database is checked and loaded.
    const writer = new Worker(inPackage("dist/writer-thread.cjs"), {
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 3 },
    });
    let database: Database | undefined;
    try {
      database = await openDatabase(options.file, options.migrations ?? MIGRATIONS);
      return new Store(options, database, writer, unlock);
    } catch (error) {
      database?.close();
      await writer.terminate();
      unlock();
      throw error;
    }
  }

  private constructor(options: StoreOptions, database: Database, writer: Worker, unlock: () => void) {
    this.#options = options;
    this.#database = database;
    this.#writer = writer;
    this.#unlock = unlock;
    this.happenings = new HappeningLog(database);
    this.#nextSeq = this.happenings.currentSeq + 1;
    this.meta = this.table("meta", META);
    writer.on("message", (outcome: Outcome) => this.#settle(outcome));
    writer.on("error", (error: Error) => {
      this.#closed = true;
      this.#fail(refusal("store_failed", "the database's writer has stopped"));
      options.onFatal(error);
    });
    this.#order({ open: options.file });
  }

  /** Loads a table that a migration made. Call it once for each. */
  table<Row, Index extends string = never>(
    name: string,
    { keyOf, indexes }: TableDefinition<Row, Index>,
  ): Table<Row, Index> {
    const pending = new View<Row, Index>(indexes);
    const committed = new View<Row, Index>(indexes);
    try {
      for (const { record } of this.#database.prepare(`SELECT record FROM ${name}`).iterate() as Iterable<{
        record: string;
      }>) {
        const row = JSON.parse(record) as Row;
        const key = keyOf(row);
        pending.set(key, row);
        committed.set(key, row);
      }
    } catch (error) {
      throw damaged(this.#options.file, `has a damaged record in ${name} (${(error as Error).name})`);
    }
    return { name, keyOf, pending, committed };
  }

  /** Runs `change` at once, and settles when all that it staged or saw is on the disk. */
  write<Result>(change: (transaction: Transaction) => Result): Promise<Result> {
    const transaction = new Transaction(this.#options.clock.now(), this.#nextSeq);
    let result: Result;
    try {
      this.#checkRoom();
      result = change(transaction);
    } catch (error) {
      undo(transaction.changes);
      return Promise.reject(error);
    }
    if (transaction.changes.length > 0 || transaction.entries.length > 0) {
      this.#nextSeq += transaction.entries.length;
      this.#openBatch().add(transaction);
      if (this.#isDiskFast && (this.#staging?.transactions ?? 0) >= EARLY_BATCH) this.#commit();
    }
    return (this.#staging ?? this.#committing)?.committed.then(() => result) ?? Promise.resolve(result);
  }

  /** For what the steward does by itself, where no caller waits to be told of a failure. Never rejects. */
  async writeUnattended(change: (transaction: Transaction) => void): Promise<void> {
    try {
      await this.write(change);
    } catch (error) {
      if (!this.#failing && !this.#closed)
        this.#options.log.error({ cause: messageOf(error) }, "a change was not stored");
    }
  }

  emit(happening: NewHappening): Promise<void> {
    return this.writeUnattended((transaction) => transaction.emit(happening));
  }

  /** One trim at a time. */
  trim(trim: Trim): Promise<void> {
    if (this.#closed) return Promise.reject(refusal("store_failed", "the steward is stopping"));
    const batch = this.#openBatch();
    batch.trim = trim;
    return batch.committed;
  }

  /** Listeners run in order of commit, when the committed view already shows the batch. */
  onCommit(listener: CommitListener): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await (this.#staging ?? this.#committing)?.committed.catch(() => {});
    if (this.#writer.threadId >= 0) {
      this.#order("close");
      await once(this.#writer, "exit");
    }
    this.#database.close();
    this.#unlock();
  }

  #checkRoom(): void {
    if (this.#closed) throw refusal("store_failed", "the steward is stopping");
    if ((this.#staging?.bytes ?? 0) + (this.#committing?.bytes ?? 0) > LIMITS.uncommittedBytes) {
      throw pastLimit("uncommittedBytes", "more is waiting for the disk than it can take");
    }
  }

  #openBatch(): Batch {
    if (!this.#staging && !this.#committing) setImmediate(() => this.#commit());
    this.#staging ??= new Batch();
    return this.#staging;
  }

  #commit(): void {
    if (this.#committing || !this.#staging) return;
    this.#commitStartedAt = performance.now();
    this.#committing = this.#staging;
    this.#staging = undefined;
    this.#order(this.#committing.toCommit());
  }

  #order(order: Order): void {
    this.#writer.postMessage(order);
  }

  #settle(outcome: Outcome): void {
    const batch = this.#committing;
    const { log, file } = this.#options;
    if (outcome && !this.#failing)
      log.error({ file, cause: outcome.message }, "the database cannot be written; changes are refused");
    if (!outcome && this.#failing) log.warn({ file }, "the database can be written again");
    this.#failing = outcome !== null;
    this.#isDiskFast = !outcome && performance.now() - this.#commitStartedAt < FAST_COMMIT_MS;
    if (outcome) {
      this.#fail(
        refusal(outcome.code === SQLITE_FULL ? "disk_full" : "store_failed", `nothing was changed: ${outcome.message}`),
      );
    } else if (batch) {
      this.#committing = undefined;
      this.#commit();
      this.#publish(batch);
    }
  }

  #publish(batch: Batch): void {
    for (const { table, key, after } of batch.changes) (table.committed as View<unknown, string>).set(key, after);
    this.happenings.appended(batch.entries);
    if (batch.trim) this.happenings.trimmed(batch.trim);
    batch.resolve();
    for (const listener of this.#listeners) {
      try {
        listener(batch.entries, batch.changes);
      } catch (error) {
        this.#options.log.error({ err: error }, "a listener to commits failed");
      }
    }
  }

  #fail(error: StewardError): void {
    for (const batch of [this.#staging, this.#committing]) {
      undo(batch?.changes ?? []);
      batch?.reject(error);
    }
    this.#staging = this.#committing = undefined;
    this.#nextSeq = this.happenings.currentSeq + 1;
  }
}
