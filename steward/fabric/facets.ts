import { isDeepStrictEqual } from "node:util";
import { compareText, mergeDeep, mergePatch } from "../protocol/json.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { Addressing } from "../protocol/schemas/shared.ts";
import { STATE_FACET } from "../protocol/vocabulary.ts";
import type { Change, Fabric } from "./fabric.ts";
import { claimOn, subjectAt } from "./lookup.ts";
import { checkMayContribute } from "./ownership.ts";
import { type FacetRow, facetKey, type SubjectRow } from "./tables.ts";

/** Never in the order of writing, which a restart does not keep. */
export const inSlotOrder = (fabric: Fabric, contributions: FacetRow[]): FacetRow[] =>
  contributions.toSorted((a, b) =>
    a.plugin === b.plugin
      ? compareText(a.facet, b.facet)
      : fabric.rankOf(a.plugin) - fabric.rankOf(b.plugin) || compareText(a.plugin, b.plugin),
  );

/** By name, the contributions merged in slot order: a later slot overrides an earlier one, member by member. */
export function mergeFacets(fabric: Fabric, contributions: FacetRow[]): Map<string, unknown> {
  const merged = new Map<string, unknown>();
  for (const { facet, value } of inSlotOrder(fabric, contributions))
    merged.set(facet, mergeDeep(merged.get(facet), value));
  return merged;
}

const contributionsTo = ({ pending }: Change, subject: SubjectRow, facet: string): FacetRow[] =>
  pending.facets.find("subject", subject.id).filter((row) => row.facet === facet);

export function updateFacet(
  change: Change,
  addressing: Addressing,
  facet: string,
  value: unknown,
  merge: boolean,
): void {
  const subject = subjectAt(change.pending, addressing);
  if (facet !== STATE_FACET) {
    const own = change.pending.facets.get(facetKey(subject.id, facet, change.by.name));
    contribute(change, subject, facet, merge ? mergePatch(own?.value, value) : value);
    return;
  }
  claimOn(subject, addressing, change.by.name);
  replaceState(change, subject, merge ? mergePatch(stateOf(change, subject), value) : value);
}

export const stateOf = (change: Change, subject: SubjectRow): unknown =>
  contributionsTo(change, subject, STATE_FACET)[0]?.value ?? null;

/** As in evo, a subject has one state, whoever set it last, and every update is told even if it changes nothing. */
export function replaceState(change: Change, subject: SubjectRow, state: unknown): void {
  const { tx, tables, by } = change;
  const [previous] = contributionsTo(change, subject, STATE_FACET);
  if (previous && previous.plugin !== by.name) tx.delete(tables.facets, previous);
  storeContribution(change, subject, STATE_FACET, state);
  tx.emit({
    type: "subject_state_changed",
    claimant_token: by.token,
    canonical_id: subject.id,
    subject_type: subject.type,
    prev_state: previous?.value ?? null,
    new_state: state,
  });
}

/** Sets the plugin's part of a facet other than the state; null withdraws it. */
export function contribute(change: Change, subject: SubjectRow, facet: string, value: unknown): void {
  const { tx, fabric, by } = change;
  const merged = () => mergeFacets(fabric, contributionsTo(change, subject, facet)).get(facet) ?? null;
  const before = merged();
  storeContribution(change, subject, facet, value);
  const after = merged();
  if (isDeepStrictEqual(before, after)) return;
  tx.emit({
    type: "subject_facet_changed",
    claimant_token: by.token,
    canonical_id: subject.id,
    subject_type: subject.type,
    facet,
    prev_value: before,
    new_value: after,
  });
}

/** With no happening of its own. */
export function storeContribution(change: Change, subject: SubjectRow, facet: string, value: unknown): void {
  const { tx, tables, pending, by } = change;
  const own = pending.facets.get(facetKey(subject.id, facet, by.name));
  // Withdrawing one's own part is always allowed, but the state is shared, and clearing it is a write like any other.
  if (value !== null || facet === STATE_FACET) checkMayContribute(change, subject.type, facet);
  if (value === null) {
    if (own) tx.delete(tables.facets, own);
    return;
  }
  by.shape.check("facet", facet, value);
  if (!own && pending.facets.count("subject", subject.id) >= LIMITS.facetsPerSubject) {
    throw pastLimit("facetsPerSubject", "the subject has too many contributions to its facets");
  }
  // An unchanged facet costs the disk nothing. The state comes with a happening anyway.
  if (facet === STATE_FACET || !isDeepStrictEqual(own?.value, value))
    tx.put(tables.facets, { subject: subject.id, facet, plugin: by.name, value });
}
