import { isDeepStrictEqual } from "node:util";
import { refusal } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Action } from "../protocol/schemas/automation.ts";
import { compoundKey, type Table } from "../store/table.ts";
import type { Transaction } from "../store/transaction.ts";
import type { Owner } from "./actions.ts";

/** What an appointment and a watch have in common. */
export interface Entry<Spec> {
  creator: string;
  id: string;
  spec: Spec;
  action: Action;
  owner: Owner;
  fires: number;
  lastFiredAt?: number;
  ended?: { state: "fired" | "cancelled"; at: number };
}

/** The `cancelled_by` of a stored entry that is no longer valid. */
export const STEWARD = "steward";

export type EntryTable<Row> = Table<Row, "creator" | "ended">;

export const ENTRIES = {
  keyOf: (row: Entry<unknown>) => compoundKey(row.creator, row.id),
  indexes: {
    creator: (row: Entry<unknown>) => (row.ended ? [] : [row.creator]),
    ended: (row: Entry<unknown>) => (row.ended ? [""] : []),
  },
};

/** The share of the ended entries that is dropped when there are too many, so that the sorting is rare. */
const DROPPED_SHARE = 0.1;

/** Stores an entry within the limits. Ended entries count toward none, and only the latest are kept. */
export function putEntry<Row extends Entry<unknown>>(tx: Transaction, table: EntryTable<Row>, row: Row): void {
  const { pending } = table;
  const known = pending.get(table.keyOf(row));
  const ended = pending.count("ended", "");
  if (row.ended && ended >= LIMITS.endedEntries) {
    const oldestFirst = pending.find("ended", "").sort((a, b) => (a.ended?.at ?? 0) - (b.ended?.at ?? 0));
    for (const old of oldestFirst.slice(0, LIMITS.endedEntries * DROPPED_SHARE)) tx.delete(table, old);
  } else if (!row.ended && (!known || known.ended)) {
    const full =
      pending.count("creator", row.creator) >= LIMITS.entriesPerCreator
        ? "entriesPerCreator"
        : pending.size - ended >= LIMITS.entries
          ? "entries"
          : undefined;
    if (full)
      throw refusal(
        "quota_exceeded",
        `${full === "entries" ? "there are" : "this creator has"} ${LIMITS[full]} ${table.name} already`,
        { limit: full },
      );
  }
  tx.put(table, row);
}

export const commonFields = <Spec>({ creator, spec, action, fires, lastFiredAt }: Entry<Spec>) => ({
  creator,
  spec,
  action,
  fires_completed: fires,
  last_fired_ms: lastFiredAt,
});

/** Whether two values are the same once stored: a plugin issues its entries again at each load. */
export const isSameOrder = (
  a: Pick<Entry<unknown>, "spec" | "action">,
  b: Pick<Entry<unknown>, "spec" | "action">,
): boolean =>
  isDeepStrictEqual(JSON.parse(JSON.stringify([a.spec, a.action])), JSON.parse(JSON.stringify([b.spec, b.action])));
