import type { LogEntry, Trim } from "./happening-log.ts";
import type { RowChange, Transaction } from "./transaction.ts";
import type { Commit } from "./writer-thread.ts";

/** The transactions that share one commit, and so one sync. */
export class Batch {
  readonly changes: RowChange[] = [];
  readonly entries: LogEntry[] = [];
  trim: Trim | undefined;
  transactions = 0;
  bytes = 0;
  resolve!: () => void;
  reject!: (error: Error) => void;
  readonly committed = new Promise<void>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });

  add(transaction: Transaction): void {
    for (const change of transaction.changes) this.changes.push(change);
    for (const entry of transaction.entries) this.entries.push(entry);
    this.transactions++;
    this.bytes += transaction.bytes;
  }

  toCommit(): Commit {
    // A row that changed several times is written once.
    const latest = new Map(this.changes.map((change) => [`${change.table.name} ${change.key}`, change]));
    return {
      records: Array.from(latest.values(), ({ table, key, record }) => [table.name, key, record]),
      firstSeq: this.entries[0]?.seq ?? 0,
      times: this.entries.map((entry) => entry.happening.at_ms),
      happenings: this.entries.map((entry) => entry.body),
      trimThrough: this.trim?.through ?? 0,
    };
  }
}
