import type { Cancel, Clock } from "../protocol/clock.ts";
import { Coalescing } from "../protocol/coalescing.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Coalesce } from "../protocol/schemas/shared.ts";
import type { LogEntry } from "../store/happening-log.ts";

export { LABEL_FIELDS } from "../protocol/coalescing.ts";

interface Window {
  entry: LogEntry;
  firstSeq: number;
  cancel: Cancel;
}

/** Of the happenings that agree in every label within a window, passes on one, when the window ends. */
export class Coalescer {
  readonly #terms: Coalescing;
  readonly #clock: Clock;
  readonly #send: (entry: LogEntry) => void;
  /** Oldest first. */
  readonly #windows = new Map<string, Window>();
  #bytes = 0;

  constructor(coalesce: Coalesce, clock: Clock, send: (entry: LogEntry) => void) {
    this.#terms = new Coalescing(coalesce);
    this.#clock = clock;
    this.#send = send;
  }

  /** The seq before the oldest happening that is held back, if one is. */
  get settledSeq(): number | undefined {
    const oldest = this.#windows.values().next().value;
    return oldest && oldest.firstSeq - 1;
  }

  add(entry: LogEntry): void {
    const terms = this.#terms;
    const key = terms.groupOf(entry.happening);
    if (key === undefined) {
      this.#send(entry);
      return;
    }
    const open = this.#windows.get(key);
    if (!open) this.#open(key, entry);
    else if (terms.keepsLatest) {
      this.#bytes += entry.body.length - open.entry.body.length;
      open.entry = entry;
    } else if (!terms.shareWindow(open.entry.happening.at_ms, entry.happening.at_ms)) {
      // A replay brings hours in a moment. The latest can stand for them all, but the first would hide what came since.
      const first = this.#close(key);
      // Before the sending, so that `settledSeq` stays behind the new one.
      this.#open(key, entry);
      this.#send(first);
    }
    // Past the bound the oldest windows end early: less is merged, and nothing is lost.
    for (const oldest of this.#windows.keys()) {
      if (this.#bytes <= LIMITS.coalescedBytes) break;
      this.#end(oldest);
    }
  }

  /** Ends every window now. */
  flush(): void {
    for (const key of this.#windows.keys()) this.#end(key);
  }

  stop(): void {
    for (const window of this.#windows.values()) window.cancel();
    this.#windows.clear();
  }

  #open(key: string, entry: LogEntry): void {
    const cancel = this.#clock.after(this.#terms.windowMs, () => this.#end(key));
    this.#windows.set(key, { entry, firstSeq: entry.seq, cancel });
    this.#bytes += entry.body.length;
  }

  #close(key: string): LogEntry {
    const { entry, cancel } = this.#windows.get(key) as Window;
    cancel();
    this.#windows.delete(key);
    this.#bytes -= entry.body.length;
    return entry;
  }

  #end(key: string): void {
    this.#send(this.#close(key));
  }
}
