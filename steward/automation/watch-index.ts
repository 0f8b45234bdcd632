import type { LiveWatch } from "./live-watch.ts";

const EVERY_TYPE = "*";

/** Finds the watches that a happening may concern, so that all the others cost it nothing. */
export class WatchIndex {
  readonly #bySubject = new Map<string, Set<LiveWatch>>();
  readonly #byType = new Map<string, Set<LiveWatch>>();

  add(watch: LiveWatch): void {
    for (const [index, key] of this.#placesOf(watch)) index.set(key, (index.get(key) ?? new Set()).add(watch));
  }

  remove(watch: LiveWatch): void {
    for (const [index, key] of this.#placesOf(watch))
      if (index.get(key)?.delete(watch) && index.get(key)?.size === 0) index.delete(key);
  }

  onSubject(id: string): LiveWatch[] {
    return [...(this.#bySubject.get(id) ?? [])];
  }

  concerning(type: string, subject: string | undefined): Set<LiveWatch> | undefined {
    const [all, typed, about] = [
      this.#byType.get(EVERY_TYPE),
      this.#byType.get(type),
      subject === undefined ? undefined : this.#bySubject.get(subject),
    ];
    return (all ?? typed ?? about) && new Set([...(about ?? []), ...(typed ?? []), ...(all ?? [])]);
  }

  *#placesOf({ condition }: LiveWatch): Generator<[Map<string, Set<LiveWatch>>, string]> {
    for (const { subject } of condition.terms) yield [this.#bySubject, subject];
    for (const type of condition.hearsAll ? [EVERY_TYPE] : condition.types) yield [this.#byType, type];
  }
}
