/** The keys of a map in order, for paging. Sorted on first use, and kept so from then on. */
export class OrderedKeys {
  readonly #map: ReadonlyMap<string, unknown>;
  #sorted: string[] | undefined;

  constructor(map: ReadonlyMap<string, unknown>) {
    this.#map = map;
  }

  after(key: string | undefined, count: number): string[] {
    this.#sorted ??= [...this.#map.keys()].sort();
    const start = key === undefined ? 0 : firstAfter(this.#sorted, key);
    return this.#sorted.slice(start, start + count);
  }

  added(key: string): void {
    this.#sorted?.splice(firstAfter(this.#sorted, key), 0, key);
  }

  removed(key: string): void {
    this.#sorted?.splice(firstAfter(this.#sorted, key) - 1, 1);
  }
}

function firstAfter(sorted: string[], key: string): number {
  let low = 0;
  for (let high = sorted.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] as string) <= key) low = middle + 1;
    else high = middle;
  }
  return low;
}
