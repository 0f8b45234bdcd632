import { OrderedKeys } from "./ordered-keys.ts";

export interface TableDefinition<Row, Index extends string> {
  keyOf(row: Row): string;
  /** By index, the terms that a row is found under. */
  indexes?: Record<Index, (row: Row) => string[]>;
}

/** One view of a table. Rows never change: a change puts a new one in place of the old. */
export interface Rows<Row, Index extends string = never> {
  readonly size: number;
  get(key: string): Row | undefined;
  all(): IterableIterator<Row>;
  find(index: Index, term: string): Row[];
  findOne(index: Index, term: string): Row | undefined;
  count(index: Index, term: string): number;
  /** Keys in order; or, given an index, its terms. */
  page(after: string | undefined, count: number, index?: Index): string[];
}

/** Most terms have one row, and a set for each would triple the memory. */
type Holders = string | Set<string>;

class TermIndex<Row> {
  readonly holders = new Map<string, Holders>();
  readonly ordered = new OrderedKeys(this.holders);
  readonly #termsOf: (row: Row) => string[];

  constructor(termsOf: (row: Row) => string[]) {
    this.#termsOf = termsOf;
  }

  replace(key: string, before: Row | undefined, after: Row | undefined): void {
    const old = before ? this.#termsOf(before) : [];
    const current = after ? this.#termsOf(after) : [];
    for (const term of old) if (!current.includes(term)) this.#remove(term, key);
    for (const term of current) if (!old.includes(term)) this.#add(term, key);
  }

  #add(term: string, key: string): void {
    const holders = this.holders.get(term);
    if (holders === undefined) {
      this.holders.set(term, key);
      this.ordered.added(term);
    } else if (typeof holders !== "string") holders.add(key);
    else if (holders !== key) this.holders.set(term, new Set([holders, key]));
  }

  #remove(term: string, key: string): void {
    const holders = this.holders.get(term);
    if (holders === key || (typeof holders === "object" && holders.delete(key) && holders.size === 0)) {
      this.holders.delete(term);
      this.ordered.removed(term);
    }
  }
}

export class View<Row, Index extends string> implements Rows<Row, Index> {
  readonly #rows = new Map<string, Row>();
  readonly #ordered = new OrderedKeys(this.#rows);
  readonly #indexes = new Map<string, TermIndex<Row>>();

  constructor(indexes: Record<string, (row: Row) => string[]> = {}) {
    for (const [name, termsOf] of Object.entries(indexes)) this.#indexes.set(name, new TermIndex(termsOf));
  }

  get size(): number {
    return this.#rows.size;
  }

  get(key: string): Row | undefined {
    return this.#rows.get(key);
  }

  all(): IterableIterator<Row> {
    return this.#rows.values();
  }

  find(index: Index, term: string): Row[] {
    const holders = this.#indexes.get(index)?.holders.get(term) ?? [];
    return (typeof holders === "string" ? [holders] : [...holders]).map((key) => this.#rows.get(key) as Row);
  }

  findOne(index: Index, term: string): Row | undefined {
    const holders = this.#indexes.get(index)?.holders.get(term);
    const key = typeof holders === "object" ? holders.values().next().value : holders;
    return key === undefined ? undefined : this.#rows.get(key);
  }

  count(index: Index, term: string): number {
    const holders = this.#indexes.get(index)?.holders.get(term);
    return typeof holders === "object" ? holders.size : Number(holders !== undefined);
  }

  page(after: string | undefined, count: number, index?: Index): string[] {
    return (index ? this.#indexes.get(index)?.ordered : this.#ordered)?.after(after, count) ?? [];
  }

  set(key: string, row: Row | undefined): void {
    const before = this.#rows.get(key);
    if (row) this.#rows.set(key, row);
    else this.#rows.delete(key);
    if (row && !before) this.#ordered.added(key);
    if (before && !row) this.#ordered.removed(key);
    for (const index of this.#indexes.values()) index.replace(key, before, row);
  }
}

/** A table held in memory twice over, the two views sharing their rows. Only a transaction changes it. */
export interface Table<Row, Index extends string = never> {
  readonly name: string;
  keyOf(row: Row): string;
  /** With every staged change: what a new change is validated against. */
  readonly pending: Rows<Row, Index>;
  /** What is on the disk: all that a read may show. */
  readonly committed: Rows<Row, Index>;
}

/** Joins parts that may hold any text into one key. */
export const compoundKey = (...parts: string[]): string => JSON.stringify(parts);
