import crypto from "node:crypto";
import { blake3 } from "@noble/hashes/blake3.js";
import { Catalogue } from "../catalogue/catalogue.ts";
import type { ShelfShape } from "../catalogue/shapes.ts";
import type { Store } from "../store/store.ts";
import type { Transaction } from "../store/transaction.ts";
import { loadTables, type Tables, type Views, viewsOf } from "./tables.ts";

/** A plugin, as the author of a change. */
export interface Claimant {
  name: string;
  token: string;
  shelf: string;
  slot: string;
  shape: ShelfShape;
}

/** What every change to the fabric works with. */
export interface Change {
  tx: Transaction;
  tables: Tables;
  pending: Views;
  fabric: Fabric;
  by: Claimant;
}

export const TOKEN_SECRET = "token_secret";
const TOKEN_BYTES = 16;

/** As evo derives it, so that the tokens that clients hold stay good when its database is imported. */
export const deriveToken = (plugin: string, secret: string): string =>
  Buffer.from(blake3(Buffer.from(`${plugin}\x1f${secret}`), { dkLen: TOKEN_BYTES })).toString("base64url");

/** What the plugins know together: subjects, facets, relations and custodies, under the catalogue's grammar. */
export class Fabric {
  readonly store: Store;
  readonly tables: Tables;
  readonly pending: Views;
  readonly committed: Views;
  catalogue = Catalogue.EMPTY;
  /** The names of the plugins that are up. A projection with a contributor that is not here is degraded. */
  readonly running = new Set<string>();
  readonly #secret: string;
  readonly #tokens = new Map<string, string>();

  static async open(store: Store): Promise<Fabric> {
    if (!store.meta.committed.get(TOKEN_SECRET)) {
      await store.write((tx) =>
        tx.put(store.meta, { key: TOKEN_SECRET, value: crypto.randomBytes(32).toString("hex") }),
      );
    }
    return new Fabric(store);
  }

  private constructor(store: Store) {
    this.store = store;
    this.tables = loadTables(store);
    this.pending = viewsOf(this.tables, "pending");
    this.committed = viewsOf(this.tables, "committed");
    this.#secret = String(store.meta.committed.get(TOKEN_SECRET)?.value);
  }

  /** A stand-in for a plugin's name: stable on this installation, and different on any other. */
  readonly tokenOf = (plugin: string): string => {
    const known = this.#tokens.get(plugin);
    if (known) return known;
    const token = deriveToken(plugin, this.#secret);
    // Clients may ask by any name, so only the names of real plugins are remembered.
    if (this.pending.claimants.get(plugin)) this.#tokens.set(plugin, token);
    return token;
  };

  /** Records a plugin, so that its token resolves and its facets keep their order while it is away. */
  enrol(name: string, version: string | null, shelf: string, slot: string): Promise<void> {
    return this.store.writeUnattended((tx) => {
      const known = this.pending.claimants.get(name);
      if (known?.version !== version || known.shelf !== shelf || known.slot !== slot)
        tx.put(this.tables.claimants, { name, version, shelf, slot });
    });
  }

  rankOf(plugin: string): number {
    const { shelf = "", slot = "" } = this.pending.claimants.get(plugin) ?? {};
    return this.catalogue.rankOf(shelf, slot);
  }

  write<Result>(by: Claimant, change: (change: Change) => Result): Promise<Result> {
    return this.store.write((tx) => change(this.changeBy(by, tx)));
  }

  changeBy(by: Claimant, tx: Transaction): Change {
    return { tx, tables: this.tables, pending: this.pending, fabric: this, by };
  }
}
