import type { Happening } from "../protocol/schemas/happenings.ts";
import type { Database, Statement } from "./sqlite.ts";

/** A happening with its place in the log. Its JSON is made once, for the disk and for every subscriber. */
export class LogEntry {
  readonly seq: number;
  readonly body: string;
  /** The frame that evo's dialect sends for it, kept by the first subscriber for the rest. */
  frame: Buffer | undefined;
  #happening: Happening | undefined;

  constructor(seq: number, body: string, happening?: Happening) {
    this.seq = seq;
    this.body = body;
    this.#happening = happening;
  }

  get happening(): Happening {
    this.#happening ??= JSON.parse(this.body) as Happening;
    return this.#happening;
  }
}

export interface Trim {
  through: number;
  bytes: number;
}

const READ_BYTES = 256 * 1024;
const TRIM_ROWS = 2000;

/** The committed happenings. Seqs have no gaps, and the newest entry is never trimmed, so none is used twice. */
export class HappeningLog {
  /** The newest committed seq, or 0. */
  currentSeq: number;
  /** The oldest seq that can still be read. */
  oldestSeq: number;
  bytes: number;
  /** The time of the newest happening, or 0. */
  lastAtMs: number;
  readonly #sizes: Statement;
  readonly #bodies: Statement;

  constructor(database: Database) {
    const totals = "SELECT min(seq) AS oldest, max(seq) AS newest, total(octet_length(body)) AS bytes FROM happenings";
    const { oldest, newest, bytes } = database.prepare(totals).get() as {
      oldest: number | null;
      newest: number | null;
      bytes: number;
    };
    const last = database.prepare("SELECT at_ms FROM happenings ORDER BY seq DESC LIMIT 1").get() as
      | { at_ms: number }
      | undefined;
    this.currentSeq = newest ?? 0;
    this.oldestSeq = oldest ?? 1;
    this.bytes = bytes;
    this.lastAtMs = last?.at_ms ?? 0;
    this.#sizes = database.prepare(
      "SELECT seq, at_ms, octet_length(body) AS bytes FROM happenings WHERE seq BETWEEN ? AND ?",
    );
    this.#bodies = database.prepare("SELECT seq, body FROM happenings WHERE seq BETWEEN ? AND ?");
  }

  /** The entries that follow `seq`: at most `count`, and fewer when they are large. */
  readAfter(seq: number, count: number): LogEntry[] {
    const entries: LogEntry[] = [];
    let bytes = 0;
    for (const row of this.#bodies.iterate(seq + 1, Math.min(seq + count, this.currentSeq))) {
      const { seq, body } = row as { seq: number; body: string };
      entries.push(new LogEntry(seq, body));
      bytes += body.length;
      if (bytes >= READ_BYTES) break;
    }
    return entries;
  }

  /**
   * The next run of oldest entries that are expired, or that the log has no room for. Runs are short, so as to stall
   * nothing, but longer by the entries that have `arrived` since the run before, so that no flood outruns them.
   */
  planTrim(isExpired: (atMs: number) => boolean, maxBytes: number, arrived = 0): Trim | undefined {
    const last = Math.min(this.oldestSeq + TRIM_ROWS + arrived, this.currentSeq - 1);
    const trim = { through: 0, bytes: 0 };
    for (const row of this.#sizes.iterate(this.oldestSeq, last)) {
      const { seq, at_ms, bytes } = row as { seq: number; at_ms: number; bytes: number };
      if (!isExpired(at_ms) && this.bytes - trim.bytes <= maxBytes) break;
      trim.through = seq;
      trim.bytes += bytes;
    }
    return trim.through > 0 ? trim : undefined;
  }

  appended(entries: LogEntry[]): void {
    for (const entry of entries) this.bytes += Buffer.byteLength(entry.body);
    const last = entries.at(-1);
    if (!last) return;
    this.currentSeq = last.seq;
    this.lastAtMs = last.happening.at_ms;
  }

  trimmed({ through, bytes }: Trim): void {
    this.oldestSeq = through + 1;
    this.bytes -= bytes;
  }
}
