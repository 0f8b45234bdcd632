import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { NewHappening } from "../protocol/schemas/happenings.ts";
import type { Alias } from "../protocol/schemas/shared.ts";
import { STATE_FACET } from "../protocol/vocabulary.ts";
import { recordAlias } from "./aliases.ts";
import { reviewConflicts } from "./conflicts.ts";
import type { Change } from "./fabric.ts";
import { isAt } from "./lookup.ts";
import { excessesOf } from "./relations.ts";
import { putSubject } from "./subjects.ts";
import { type Edge, edgeKey, facetKey, type RelationRow, type SubjectRow } from "./tables.ts";

/** The new subjects that get a relation, and whether that is only for want of being told. */
export type Share = (relation: RelationRow) => { heirs: SubjectRow[]; ambiguous?: boolean };

/**
 * New subjects take the place of old ones, in a merge, a split or a migration. The old ids become aliases, and claims,
 * facets and relations pass to the heirs. What happened is kept, to be told after its cause and in evo's order.
 */
export class Succession {
  readonly #change: Change;
  readonly #admin_token: string;
  readonly #rewritten: NewHappening[] = [];
  readonly #ambiguous: NewHappening[] = [];
  readonly #collapsed: NewHappening[] = [];
  readonly #relationClaims: NewHappening[] = [];
  readonly #addressingClaims: NewHappening[] = [];
  readonly #moved: Edge[] = [];
  readonly #olds: SubjectRow[];

  constructor(
    change: Change,
    olds: SubjectRow[],
    heirs: SubjectRow[],
    kind: Alias["kind"],
    reason: string | null | undefined,
    share: Share = () => ({ heirs }),
  ) {
    this.#change = change;
    this.#admin_token = change.by.token;
    this.#olds = olds;
    for (const old of olds) change.tx.delete(change.tables.subjects, old);
    for (const heir of heirs) putSubject(change, heir);
    for (const old of olds) {
      recordAlias(
        change,
        old.id,
        kind,
        heirs.map((heir) => heir.id),
        reason,
      );
      this.#passFacets(old, heirs);
      for (const relation of change.pending.relations.find("end", old.id))
        this.#passRelation(old, heirs, relation, share);
      this.#passClaims(old, heirs);
    }
    if (change.pending.relations.size > LIMITS.relations)
      throw pastLimit("relations", "there would be too many relations");
    if (change.pending.subjects.size > LIMITS.subjects) throw pastLimit("subjects", "there would be too many subjects");
    if (heirs.some(({ id }) => change.pending.facets.count("subject", id) > LIMITS.facetsPerSubject))
      throw pastLimit("facetsPerSubject", "the subject would have too many contributions to its facets");
  }

  tellCascade(): void {
    const inOrder = [
      this.#rewritten,
      this.#ambiguous,
      this.#excesses(),
      this.#collapsed,
      this.#relationClaims,
      this.#addressingClaims,
    ];
    for (const happening of inOrder.flat()) this.#change.tx.emit(happening);
  }

  reviewConflicts(): void {
    for (const old of this.#olds) reviewConflicts(this.#change, old.id);
  }

  /** A contribution goes where its plugin has a claim, or else to the first heir. Of two, the first subject's stays. */
  #passFacets(old: SubjectRow, heirs: SubjectRow[]): void {
    const { tx, tables, pending } = this.#change;
    for (const row of pending.facets.find("subject", old.id)) {
      tx.delete(tables.facets, row);
      const claimed = heirs.filter((heir) => heir.claims.some((claim) => claim.plugin === row.plugin));
      for (const { id } of claimed.length > 0 ? claimed : heirs.slice(0, 1)) {
        const taken =
          row.facet === STATE_FACET
            ? pending.facets.find("subject", id).some((each) => each.facet === STATE_FACET)
            : pending.facets.get(facetKey(id, row.facet, row.plugin));
        if (!taken) tx.put(tables.facets, { ...row, subject: id });
      }
    }
  }

  #passRelation(old: SubjectRow, allHeirs: SubjectRow[], relation: RelationRow, share: Share): void {
    const { tx, tables, fabric } = this.#change;
    const admin_token = this.#admin_token;
    const { predicate } = relation;
    const { heirs, ambiguous } = share(relation);
    tx.delete(tables.relations, relation);
    if (ambiguous) {
      const other_endpoint_id = relation.source === old.id ? relation.target : relation.source;
      this.#ambiguous.push({
        type: "relation_split_ambiguous",
        admin_token,
        source_subject: old.id,
        predicate,
        other_endpoint_id,
        candidate_new_ids: allHeirs.map((heir) => heir.id),
      });
    }
    for (const heir of heirs) {
      const move = (end: string) => (end === old.id ? heir.id : end);
      const moved = { ...relation, source: move(relation.source), target: move(relation.target) };
      const fields = {
        admin_token,
        predicate,
        old_subject_id: old.id,
        new_subject_id: heir.id,
        target_id: relation.source === old.id ? moved.target : moved.source,
      };
      this.#put(moved, heir.id, fields.target_id);
      this.#rewritten.push({ type: "relation_rewritten", ...fields });
      for (const plugin of relation.plugins)
        this.#relationClaims.push({
          type: "claim_reassigned",
          claimant_token: fabric.tokenOf(plugin),
          kind: "relation",
          ...fields,
        });
    }
  }

  /** Two relations that have come to be the same are one, and hidden if either was. */
  #put(moved: RelationRow, subject_id: string, target_id: string): void {
    const { tx, tables, pending, fabric } = this.#change;
    const twin = pending.relations.get(edgeKey(moved));
    const suppression = twin?.suppression ?? moved.suppression;
    tx.put(tables.relations, {
      ...moved,
      plugins: [...new Set([...(twin?.plugins ?? []), ...moved.plugins])],
      ...(suppression && { suppression }),
    });
    this.#moved.push(moved);
    if (!suppression) return;
    const surviving_suppression_record = {
      admin_token: fabric.tokenOf(suppression.plugin),
      suppressed_at_ms: suppression.at,
      reason: suppression.reason,
    };
    for (const plugin of [twin, moved].flatMap((each) => (each && !each.suppression ? each.plugins : []))) {
      const fields = {
        subject_id,
        predicate: moved.predicate,
        target_id,
        demoted_claimant_token: fabric.tokenOf(plugin),
        surviving_suppression_record,
      };
      this.#collapsed.push({ type: "relation_claim_suppression_collapsed", admin_token: this.#admin_token, ...fields });
    }
  }

  #passClaims(old: SubjectRow, heirs: SubjectRow[]): void {
    for (const claim of old.claims) {
      const { id } = heirs.find((heir) => heir.claims.some((each) => isAt(each, claim))) as SubjectRow;
      const tokens = { admin_token: this.#admin_token, claimant_token: this.#change.fabric.tokenOf(claim.plugin) };
      this.#addressingClaims.push({
        type: "claim_reassigned",
        ...tokens,
        kind: "addressing",
        old_subject_id: old.id,
        new_subject_id: id,
        scheme: claim.scheme,
        value: claim.value,
      });
    }
  }

  #excesses(): NewHappening[] {
    const found = new Map<string, NewHappening>();
    for (const edge of this.#moved) {
      for (const excess of excessesOf(this.#change, edge)) {
        const [subject_id, { predicate }] = [edge[excess.side], edge];
        found.set(`${subject_id} ${excess.side} ${predicate}`, {
          type: "relation_cardinality_violated_post_rewrite",
          admin_token: this.#admin_token,
          subject_id,
          predicate,
          ...excess,
        });
      }
    }
    return [...found.values()];
  }
}
