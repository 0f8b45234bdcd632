import { refusal } from "../protocol/errors.ts";
import type { FromPluginFields } from "../protocol/schemas/plugin-wire.ts";
import type { Addressing } from "../protocol/schemas/shared.ts";
import type { Change } from "./fabric.ts";
import { findSubject, isAt, showAddressing } from "./lookup.ts";
import { findRelation } from "./relations.ts";
import { latestOpinions, mintId } from "./subjects.ts";
import { type Share, Succession } from "./succession.ts";
import { addressingKey, type Claim, type Opinion, type RelationRow, type SubjectRow } from "./tables.ts";

type SplitOrder = FromPluginFields<"split_subject">;

function heirWith({ tx }: Change, type: string, claims: Claim[], opinions: Opinion[]): SubjectRow {
  return { id: mintId(), type, claims, ...(opinions.length > 0 && { opinions }), created: tx.now, modified: tx.now };
}

export function mergeSubjects(change: Change, order: FromPluginFields<"merge_subjects">): void {
  const { tx, pending, by } = change;
  const [a, b] = (["target_a", "target_b"] as const).map((field) => {
    const { scheme, value } = order[field];
    const subject = findSubject(pending, order[field]);
    if (subject) return subject;
    throw refusal("merge_source_unknown", `${field}: no subject has ${showAddressing(order[field])}`, {
      addressing: `${scheme}:${value}`,
    });
  }) as [SubjectRow, SubjectRow];
  if (a === b) throw refusal("merge_self_target", "target_a and target_b are one subject");
  if (a.type !== b.type)
    throw refusal("merge_cross_type", `target_a is a ${a.type}, and target_b a ${b.type}`, {
      a_type: a.type,
      b_type: b.type,
    });

  const claims = [...a.claims, ...b.claims].sort((first, second) => first.at - second.at);
  const merged = heirWith(change, a.type, claims, latestOpinions([...(a.opinions ?? []), ...(b.opinions ?? [])]));
  const succession = new Succession(change, [a, b], [merged], "merged", order.reason);
  tx.emit({
    type: "subject_merged",
    admin_token: by.token,
    source_ids: [a.id, b.id],
    new_id: merged.id,
    reason: order.reason ?? null,
  });
  succession.tellCascade();
  succession.reviewConflicts();
}

export function splitSubject(change: Change, order: SplitOrder): void {
  const { partition, strategy, reason = null } = order;
  const old = findSubject(change.pending, order.source);
  if (!old) throw refusal("unknown_addressing", `source: no subject has ${showAddressing(order.source)}`);
  checkPartition(old, partition);
  const heirs = partition.map((group) => {
    const has = (addressing: Addressing) => group.some((each) => isAt(each, addressing));
    const opinions = (old.opinions ?? []).filter(({ claim }) => has(claim.a) || has(claim.b));
    return heirWith(change, old.type, old.claims.filter(has), opinions);
  });
  const succession = new Succession(change, [old], heirs, "split", reason, shareOf(change, old, heirs, order));
  change.tx.emit({
    type: "subject_split",
    admin_token: change.by.token,
    source_id: old.id,
    new_ids: heirs.map((heir) => heir.id),
    strategy,
    reason,
  });
  succession.tellCascade();
  succession.reviewConflicts();
}

function checkPartition(subject: SubjectRow, partition: Addressing[][]): void {
  const invalid = (message: string) => refusal("invalid_partition", message);
  if (partition.length < 2) throw invalid("partition needs two groups or more");
  const left = new Map(subject.claims.map((claim) => [addressingKey(claim), claim]));
  for (const [index, group] of partition.entries()) {
    if (group.length === 0) throw invalid(`partition[${index}] is empty`);
    for (const [position, addressing] of group.entries()) {
      if (left.delete(addressingKey(addressing))) continue;
      const fault = subject.claims.some((claim) => isAt(claim, addressing))
        ? "is listed twice"
        : "is not the subject's";
      throw invalid(`partition[${index}][${position}]: ${showAddressing(addressing)} ${fault}`);
    }
  }
  for (const claim of left.values()) throw invalid(`partition leaves out ${showAddressing(claim)}`);
}

function shareOf(
  change: Change,
  old: SubjectRow,
  heirs: SubjectRow[],
  { strategy, explicit_assignments }: SplitOrder,
): Share {
  if (strategy !== "explicit") return () => ({ heirs: strategy === "to_both" ? heirs : heirs.slice(0, 1) });
  const assigned = new Map<RelationRow, Set<SubjectRow>>();
  for (const [position, assignment] of (explicit_assignments ?? []).entries()) {
    const { target_new_id_index: index } = assignment;
    const [heir, relation] = [heirs[index], findRelation(change, assignment)];
    if (!heir) {
      const message = `explicit_assignments[${position}].target_new_id_index is ${index}, and the partition has ${heirs.length} groups`;
      throw refusal("split_target_index_out_of_bounds", message, { index, partition_count: heirs.length });
    }
    if (!relation || (relation.source !== old.id && relation.target !== old.id)) {
      throw refusal("unknown_relation", `explicit_assignments[${position}] is no relation of the subject`);
    }
    assigned.set(relation, (assigned.get(relation) ?? new Set()).add(heir));
  }
  return (relation) => ({ heirs: [...(assigned.get(relation) ?? heirs)], ambiguous: !assigned.has(relation) });
}
