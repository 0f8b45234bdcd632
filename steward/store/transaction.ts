import { exceeds, LIMITS, pastLimit } from "../protocol/limits.ts";
import type { NewHappening } from "../protocol/schemas/happenings.ts";
import { LogEntry } from "./happening-log.ts";
import type { Table, View } from "./table.ts";

export interface RowChange<Row = unknown> {
  table: Table<Row, string>;
  key: string;
  before: Row | undefined;
  after: Row | undefined;
  /** `after`, as it is stored. */
  record: string | null;
}

/** Takes changes back out of the pending view, last first. */
export function undo(changes: RowChange[]): void {
  for (const { table, key, before } of changes.toReversed()) (table.pending as View<unknown, string>).set(key, before);
}

/** One change with its happenings. What it stages shows in the pending view at once, and is undone if it throws. */
export class Transaction {
  readonly now: number;
  readonly changes: RowChange[] = [];
  readonly entries: LogEntry[] = [];
  bytes = 0;
  readonly #firstSeq: number;

  constructor(now: number, firstSeq: number) {
    this.now = now;
    this.#firstSeq = firstSeq;
  }

  put<Row, Index extends string>(table: Table<Row, Index>, row: Row): void {
    const record = JSON.stringify(row);
    if (exceeds(record, LIMITS.recordBytes))
      throw pastLimit("recordBytes", `a record in ${table.name} would be too large`);
    this.bytes += record.length;
    this.#stage(table, table.keyOf(row), row, record);
  }

  delete<Row, Index extends string>(table: Table<Row, Index>, row: Row): void {
    this.#stage(table, table.keyOf(row), undefined, null);
  }

  emit(happening: NewHappening): void {
    const timed = Object.assign(happening, { at_ms: this.now });
    const body = JSON.stringify(timed);
    if (exceeds(body, LIMITS.happeningBytes))
      throw pastLimit("happeningBytes", `the ${happening.type} would be too large`);
    this.bytes += body.length;
    this.entries.push(new LogEntry(this.#firstSeq + this.entries.length, body, timed));
  }

  #stage<Row>(table: Table<Row, string>, key: string, after: Row | undefined, record: string | null): void {
    this.changes.push({ table, key, before: table.pending.get(key), after, record });
    (table.pending as View<Row, string>).set(key, after);
  }
}
