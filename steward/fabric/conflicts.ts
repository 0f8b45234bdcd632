import type { Addressing } from "../protocol/schemas/shared.ts";
import type { Change } from "./fabric.ts";
import { findSubject, isAt } from "./lookup.ts";
import type { ConflictRow, SubjectRow } from "./tables.ts";

/** The same subjects have one conflict, which lasts as long as any announcement that raised it still would. */
function putConflict({ tx, tables, pending }: Change, subjects: string[], addressings: Addressing[]): void {
  const earlier = (pending.conflicts.get(subjects.join(" "))?.addressings ?? []).filter(
    (known) => findSubject(pending, known) && !addressings.some((each) => isAt(each, known)),
  );
  tx.put(tables.conflicts, { subjects, addressings: [...earlier, ...addressings] });
}

export function recordConflict(change: Change, subjects: SubjectRow[], addressings: Addressing[]): void {
  const { tx, by } = change;
  const ids = subjects.map((subject) => subject.id).sort();
  putConflict(change, ids, addressings);
  tx.emit({ type: "subject_conflict_detected", claimant_token: by.token, addressings, canonical_ids: ids });
}

/** Call when a subject has lost addressings. A conflict lasts only while its addressings lead to several subjects. */
export function reviewConflicts(change: Change, subjectId: string): void {
  const { tx, tables, pending, by } = change;
  for (const { subjects } of pending.conflicts.find("subject", subjectId)) {
    // Read again: an earlier turn may have added to it.
    const conflict = pending.conflicts.get(subjects.join(" ")) as ConflictRow;
    const ids = [
      ...new Set(conflict.addressings.flatMap((addressing) => findSubject(pending, addressing)?.id ?? [])),
    ].sort();
    if (ids.join() === conflict.subjects.join()) continue;
    tx.delete(tables.conflicts, conflict);
    if (ids.length > 1) putConflict(change, ids, conflict.addressings);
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
