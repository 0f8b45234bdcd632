import type { Coalescing } from "../protocol/coalescing.ts";
import type { Happening } from "../protocol/schemas/happenings.ts";

const FEWEST_KEPT = 1024;

/**
 * What a coalesced stream has given. It resumes from before the oldest happening that was held back, and the replay
 * falls into other windows: it may bring a happening again, or one that another has stood for already.
 */
export class Given {
  readonly #terms: Coalescing;
  /** By group, the last one. A happening that lacks a label is a group of its own, under its seq. */
  readonly #last = new Map<string | number, { seq: number; atMs: number }>();
  #pruneAt = FEWEST_KEPT;

  constructor(terms: Coalescing) {
    this.#terms = terms;
  }

  /** Notes a happening, and tells whether it is news. */
  add(seq: number, happening: Happening, cursor: number): boolean {
    const terms = this.#terms;
    const group = terms.groupOf(happening) ?? seq;
    const last = this.#last.get(group);
    if (last && (seq <= last.seq || (!terms.keepsLatest && terms.shareWindow(last.atMs, happening.at_ms))))
      return false;
    this.#last.set(group, { seq, atMs: happening.at_ms });
    if (this.#last.size >= this.#pruneAt) this.#prune(cursor, happening.at_ms);
    return true;
  }

  clear(): void {
    this.#last.clear();
  }

  /** A replay starts up to a window back, where a window that opened one more before may reach. */
  #prune(cursor: number, nowMs: number): void {
    for (const [group, { seq, atMs }] of this.#last) {
      const isRecent = typeof group === "string" && Math.abs(nowMs - atMs) < 2 * this.#terms.windowMs;
      if (seq <= cursor && !isRecent) this.#last.delete(group);
    }
    this.#pruneAt = Math.max(FEWEST_KEPT, 2 * this.#last.size);
  }
}
