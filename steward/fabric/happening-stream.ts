import type { Cancel, Clock } from "../protocol/clock.ts";
import type { Coalesce } from "../protocol/schemas/shared.ts";
import type { LogEntry } from "../store/happening-log.ts";
import type { Store } from "../store/store.ts";
import { Coalescer } from "./coalescer.ts";
import type { HappeningTest } from "./happening-filter.ts";
import type { Outlet } from "./outlet.ts";

const PROGRESS_MS = 5000;

export interface StreamTerms {
  since: number;
  matches: HappeningTest | undefined;
  coalesce: Coalesce | null | undefined;
  /** How many entries are read from the log at once. */
  pageSize: number;
  /** Say now and then how far the stream has come, while its filter passes nothing. */
  tellsProgress?: boolean;
}

/**
 * A subscriber is a cursor into the log. One that keeps up is fed from each commit; one that falls behind costs no
 * memory, and is fed from the disk when it reads again. It misses only what retention has taken, and is told so.
 */
export function streamHappenings(
  store: Store,
  clock: Clock,
  outlet: Outlet,
  { since, matches, coalesce, pageSize, tellsProgress }: StreamTerms,
): Cancel {
  const log = store.happenings;
  let cursor = since;
  let catchingUp = false;
  let stopped = false;
  let cancelProgress: Cancel | undefined;
  const coalescer: Coalescer | undefined = coalesce
    ? new Coalescer(coalesce, clock, (entry) => outlet.sendEntry(entry, coalescer?.settledSeq ?? cursor))
    : undefined;

  const feed = (entries: LogEntry[]): void => {
    for (const entry of entries) {
      if (outlet.congested) break;
      if (entry.seq <= cursor) continue;
      if (entry.seq > cursor + 1) skipTo(entry.seq);
      cursor = entry.seq;
      if (matches && !matches(entry.happening))
        cancelProgress ??= tellsProgress ? clock.after(PROGRESS_MS, tellProgress) : undefined;
      else if (coalescer) coalescer.add(entry);
      else outlet.sendEntry(entry);
    }
    catchingUp = cursor < log.currentSeq;
    if (catchingUp) outlet.whenClear(catchUp);
  };

  const tellProgress = (): void => {
    cancelProgress = undefined;
    if (!outlet.congested) outlet.send({ resume_from: coalescer?.settledSeq ?? cursor });
  };

  const skipTo = (oldest: number): void => {
    // Sent after the gap, what is held back would take the reader's cursor back into it.
    coalescer?.flush();
    outlet.send({
      lagged: { missed_count: oldest - cursor - 1, oldest_available_seq: oldest, current_seq: log.currentSeq },
    });
  };

  const catchUp = (): void => {
    if (!stopped) feed(log.readAfter(Math.max(cursor, log.oldestSeq - 1), pageSize));
  };

  const stopListening = store.onCommit((entries) => catchingUp || feed(entries));
  feed([]);
  return () => {
    stopped = true;
    stopListening();
    cancelProgress?.();
    coalescer?.stop();
  };
}
