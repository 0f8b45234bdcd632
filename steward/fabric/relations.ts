import { ANY_TYPE } from "../catalogue/catalogue.ts";
import { refusal } from "../protocol/errors.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { Happening } from "../protocol/schemas/happenings.ts";
import type { Addressing, Cardinality } from "../protocol/schemas/shared.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import type { Change } from "./fabric.ts";
import { findSubject, showAddressing, subjectAt } from "./lookup.ts";
import { type Edge, edgeKey, endKey, type RelationRow } from "./tables.ts";

export interface AddressedEdge {
  source: Addressing;
  predicate: string;
  target: Addressing;
}

export const edgeFields = ({ source, predicate, target }: Edge) => ({
  source_id: source,
  predicate,
  target_id: target,
});

export function assertRelation(change: Change, assertion: AddressedEdge): void {
  const { tx, tables, pending, fabric, by } = change;
  const { predicate } = assertion;
  const { predicates } = fabric.catalogue;
  const declared = predicates.get(predicate);
  if (!declared) {
    throw refusal(
      "unknown_predicate",
      `the predicate ${quote(predicate)} is not declared${didYouMean(predicate, predicates.keys())}`,
      { predicate },
    );
  }
  const endOf = (side: "source" | "target", allowed: string[]): string => {
    const { id, type } = subjectAt(pending, assertion[side]);
    if (allowed.includes(ANY_TYPE) || allowed.includes(type)) return id;
    throw refusal(
      "relation_type_mismatch",
      `the ${side} of ${quote(predicate)} must be a ${allowed.join(" or ")}, not a ${type}`,
      { predicate },
    );
  };
  const edge = {
    source: endOf("source", declared.sourceTypes),
    predicate,
    target: endOf("target", declared.targetTypes),
  };

  const known = pending.relations.get(edgeKey(edge));
  if (known) {
    if (!known.plugins.includes(by.name)) tx.put(tables.relations, { ...known, plugins: [...known.plugins, by.name] });
    return;
  }
  if (pending.relations.size >= LIMITS.relations) throw pastLimit("relations", "there are too many relations");
  tx.put(tables.relations, { ...edge, plugins: [by.name] });
  tx.emit({ type: "relation_asserted", claimant_token: by.token, ...edgeFields(edge) });
  for (const excess of excessesOf(change, edge)) {
    tx.emit({ type: "relation_cardinality_violation", claimant_token: by.token, ...edgeFields(edge), ...excess });
  }
}

export interface Excess {
  side: "source" | "target";
  declared: Cardinality;
  observed_count: number;
}

/** The ends of an edge that have more relations of its predicate than the catalogue allows. */
export function excessesOf({ pending, fabric }: Change, { source, predicate, target }: Edge): Excess[] {
  const declared = fabric.catalogue.predicates.get(predicate);
  if (!declared) return [];
  const sides: Excess[] = [
    {
      side: "source",
      declared: declared.sourceCardinality,
      observed_count: pending.relations.count("forward", endKey(source, predicate)),
    },
    {
      side: "target",
      declared: declared.targetCardinality,
      observed_count: pending.relations.count("inverse", endKey(target, predicate)),
    },
  ];
  return sides.filter(
    (side) => side.observed_count > 1 && (side.declared === "exactly_one" || side.declared === "at_most_one"),
  );
}

export function findRelation(
  { pending }: Change,
  { source, predicate, target }: AddressedEdge,
): RelationRow | undefined {
  const [from, to] = [findSubject(pending, source), findSubject(pending, target)];
  return from && to && pending.relations.get(edgeKey({ source: from.id, predicate, target: to.id }));
}

export function retractRelation(change: Change, retraction: AddressedEdge): void {
  const { source, predicate, target } = retraction;
  const relation = findRelation(change, retraction);
  if (!relation)
    throw refusal(
      "unknown_relation",
      `there is no ${quote(predicate)} from ${showAddressing(source)} to ${showAddressing(target)}`,
    );
  if (!relation.plugins.includes(change.by.name))
    throw refusal("not_claimant", "the plugin has no claim on this relation");
  withdrawRelationClaim(change, relation, change.by.name);
}

export function withdrawRelationClaim(change: Change, relation: RelationRow, plugin: string): void {
  const plugins = relation.plugins.filter((each) => each !== plugin);
  if (plugins.length > 0) change.tx.put(change.tables.relations, { ...relation, plugins });
  else forgetRelation(change, relation, { kind: "claims_retracted", retracting_claimant_token: change.by.token });
}

export function forgetRelation(
  { tx, tables, by }: Change,
  relation: RelationRow,
  reason: Happening<"relation_forgotten">["reason"],
): void {
  tx.delete(tables.relations, relation);
  tx.emit({ type: "relation_forgotten", claimant_token: by.token, ...edgeFields(relation), reason });
}
