import type { Addressing, Alias, CustodyState, Handle, Health, IdentityClaim } from "../protocol/schemas/shared.ts";
import type { Store } from "../store/store.ts";
import { compoundKey } from "../store/table.ts";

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

export interface Opinion {
  claim: IdentityClaim;
  plugin: string;
}

export interface SubjectRow {
  id: string;
  type: string;
  /** Oldest first. */
  claims: Claim[];
  /** What its claimants have said of its sameness with others. */
  opinions?: Opinion[];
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

export const TABLES = {
  claimants: { keyOf: (row: ClaimantRow) => row.name },
  subjects: {
    keyOf: (row: SubjectRow) => row.id,
    indexes: {
      addressing: (row: SubjectRow) => row.claims.map(addressingKey),
      factory: (row: SubjectRow) =>
        row.claims.flatMap((claim) => (claim.scheme === INSTANCE_SCHEME ? claim.plugin : [])),
    },
  },
  facets: {
    keyOf: (row: FacetRow) => facetKey(row.subject, row.facet, row.plugin),
    indexes: { subject: (row: FacetRow) => [row.subject] },
  },
  relations: {
    keyOf: (row: RelationRow) => edgeKey(row),
    indexes: {
      end: (row: RelationRow) => [row.source, row.target],
      // Walks and counts use these two, and so never see a suppressed relation.
      forward: (row: RelationRow) => (row.suppression ? [] : [endKey(row.source, row.predicate)]),
      inverse: (row: RelationRow) => (row.suppression ? [] : [endKey(row.target, row.predicate)]),
    },
  },
  aliases: { keyOf: (row: Alias) => row.old_id, indexes: { kind: (row: Alias) => [row.kind] } },
  conflicts: {
    keyOf: (row: ConflictRow) => row.subjects.join(" "),
    indexes: { subject: (row: ConflictRow) => row.subjects },
  },
  custodies: {
    keyOf: (row: CustodyRow) => compoundKey(row.plugin, row.handle.id),
    indexes: { plugin: (row: CustodyRow) => [row.plugin] },
  },
};

export function loadTables(store: Store) {
  return {
    claimants: store.table("claimants", TABLES.claimants),
    subjects: store.table("subjects", TABLES.subjects),
    facets: store.table("facets", TABLES.facets),
    relations: store.table("relations", TABLES.relations),
    aliases: store.table("aliases", TABLES.aliases),
    conflicts: store.table("conflicts", TABLES.conflicts),
    custodies: store.table("custodies", TABLES.custodies),
  };
}

export function viewsOf(tables: Tables, view: "pending" | "committed"): Views {
  return Object.fromEntries(Object.entries(tables).map(([name, table]) => [name, table[view]])) as Views;
}
