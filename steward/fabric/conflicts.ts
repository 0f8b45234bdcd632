import type { Addressing } from "../protocol/schemas/shared.ts";
import type { Change } from "./fabric.ts";
import { findSubject } from "./lookup.ts";
import type { SubjectRow } from "./tables.ts";

export function recordConflict({ tx, tables, by }: Change, subjects: SubjectRow[], addressings: Addressing[]): void {
  const ids = subjects.map((subject) => subject.id).sort();
  tx.put(tables.conflicts, { subjects: ids, addressings });
  tx.emit({ type: "subject_conflict_detected", claimant_token: by.token, addressings, canonical_ids: ids });
}

/** Call when a subject has lost addressings. A conflict lasts only while its addressings lead to several subjects. */
export function reviewConflicts({ tx, tables, pending, by }: Change, subjectId: string): void {
  for (const conflict of pending.conflicts.find("subject", subjectId)) {
    const ids = [
      ...new Set(conflict.addressings.flatMap((addressing) => findSubject(pending, addressing)?.id ?? [])),
    ].sort();
    if (ids.join() === conflict.subjects.join()) continue;
    tx.delete(tables.conflicts, conflict);
    if (ids.length > 1) tx.put(tables.conflicts, { ...conflict, subjects: ids });
    else tx.emit({ type: "subject_conflict_resolved", claimant_token: by.token, canonical_ids: conflict.subjects });
  }
}

/** A claimant's word that its subject and another are two things ends a conflict between just those two. */
export function settleAsDistinct(
  { tx, tables, pending, by }: Change,
  own: SubjectRow,
  { a, b }: { a: Addressing; b: Addressing },
): void {
  const ids = [a, b].flatMap((addressing) => findSubject(pending, addressing)?.id ?? []).sort();
  const conflict = ids.includes(own.id) ? pending.conflicts.get(ids.join(" ")) : undefined;
  if (!conflict) return;
  tx.delete(tables.conflicts, conflict);
  tx.emit({ type: "subject_conflict_resolved", claimant_token: by.token, canonical_ids: ids });
}
