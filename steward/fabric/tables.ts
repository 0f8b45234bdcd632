import type { Addressing, Alias, CustodyState, Handle, Health } from "../protocol/schemas/shared.ts";
import type { Store } from "../store/store.ts";
import { compoundKey, type Table } from "../store/table.ts";

export interface ClaimantRow {
  name: string;
  version: string | null;
  /** Where it was last placed. */
  shelf: string;
  slot: string;
}

/** One plugin's claim on one addressing. */
export interface Claim extends Addressing {
  plugin: string;
  at: number;
}

export interface SubjectRow {
  id: string;
  type: string;
  /** Oldest first. */
  claims: Claim[];
  created: number;
  modified: number;
}

export interface FacetRow {
  subject: string;
  facet: string;
  plugin: string;
  value: unknown;
}

export interface Edge {
  source: string;
  predicate: string;
  target: string;
}

export interface RelationRow extends Edge {
  plugins: string[];
  suppression?: { plugin: string; at: number; reason: string | null };
}

export interface ConflictRow {
  /** Sorted. */
  subjects: string[];
  addressings: Addressing[];
}

export interface CustodyRow {
  plugin: string;
  handle: Handle;
  shelf: string;
  slot: string;
  type: string;
  report: { payload: string; health: Health; at: number } | null;
  state: CustodyState;
  /** The process that held it is gone. */
  lost?: true;
  started: number;
  updated: number;
}

/** Orders by scheme, then value. NUL is escaped in the scheme, so that no two addressings share a key. */
export const addressingKey = ({ scheme, value }: Addressing): string =>
  `${scheme.replaceAll("\0", "\0\x01")}\0\0${value}`;
export const facetKey = (subject: string, facet: string, plugin: string): string =>
  `${subject} ${plugin} ${JSON.stringify(facet)}`;
export const edgeKey = ({ source, predicate, target }: Edge): string =>
  `${source} ${target} ${JSON.stringify(predicate)}`;
export const endKey = (subject: string, predicate: string): string => `${subject} ${predicate}`;

export const INSTANCE_SCHEME = "evo-factory-instance";

export type Tables = ReturnType<typeof loadTables>;

/** The same tables as either view shows them, for reads that a change needs too. */
export type Views = { [Name in keyof Tables]: Tables[Name]["committed"] };

export function loadTables(store: Store) {
  const claimants: Table<ClaimantRow> = store.table("claimants", { keyOf: (row) => row.name });
  const subjects: Table<SubjectRow, "addressing" | "factory"> = store.table("subjects", {
    keyOf: (row) => row.id,
    indexes: {
      addressing: (row) => row.claims.map(addressingKey),
      factory: (row) => row.claims.flatMap((claim) => (claim.scheme === INSTANCE_SCHEME ? claim.plugin : [])),
    },
  });
  const facets: Table<FacetRow, "subject"> = store.table("facets", {
    keyOf: (row) => facetKey(row.subject, row.facet, row.plugin),
    indexes: { subject: (row) => [row.subject] },
  });
  const relations: Table<RelationRow, "end" | "forward" | "inverse"> = store.table("relations", {
    keyOf: (row) => edgeKey(row),
    indexes: {
      end: (row) => [row.source, row.target],
      // Walks and counts use these two, and so never see a suppressed relation.
      forward: (row) => (row.suppression ? [] : [endKey(row.source, row.predicate)]),
      inverse: (row) => (row.suppression ? [] : [endKey(row.target, row.predicate)]),
    },
  });
  const aliases: Table<Alias, "kind"> = store.table("aliases", {
    keyOf: (row) => row.old_id,
    indexes: { kind: (row) => [row.kind] },
  });
  const conflicts: Table<ConflictRow, "subject"> = store.table("conflicts", {
    keyOf: (row) => row.subjects.join(" "),
    indexes: { subject: (row) => row.subjects },
  });
  const custodies: Table<CustodyRow, "plugin"> = store.table("custodies", {
    keyOf: (row) => compoundKey(row.plugin, row.handle.id),
    indexes: { plugin: (row) => [row.plugin] },
  });
  return { claimants, subjects, facets, relations, aliases, conflicts, custodies };
}

export function viewsOf(tables: Tables, view: "pending" | "committed"): Views {
  return Object.fromEntries(Object.entries(tables).map(([name, table]) => [name, table[view]])) as Views;
}
