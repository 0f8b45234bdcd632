import { describeSubject, followAliases } from "../../fabric/aliases.ts";
import { findSubject } from "../../fabric/lookup.ts";
import { claimedAddressings, project } from "../../fabric/projection.ts";
import { edgeFields } from "../../fabric/relations.ts";
import { addressingKey, type Claim, type RelationRow, type SubjectRow } from "../../fabric/tables.ts";
import { refusal } from "../../protocol/errors.ts";
import { quote } from "../../protocol/suggest.ts";
import type { Handlers } from "../call.ts";
import { readPage } from "./paging.ts";

export const subjectOps = {
  project_subject({ canonical_id, scope, follow_aliases }, { services: { fabric, clock } }) {
    const { chain, terminal } = followAliases(fabric.committed, canonical_id);
    const wanted = terminal && (chain.length === 0 || follow_aliases !== false);
    const subject = wanted ? project(fabric, terminal, scope, clock.now()) : null;
    if (chain.length > 0)
      return { subject, aliased_from: { queried_id: canonical_id, chain, terminal_id: terminal?.id ?? null } };
    if (subject) return subject;
    throw refusal("unknown_subject", `there is no subject ${quote(canonical_id)}`);
  },

  describe_alias: ({ subject_id, include_chain }, { services: { fabric } }) => ({
    ok: true,
    subject_id,
    result: describeSubject(fabric, subject_id, include_chain ?? true),
  }),

  resolve_addressing: ({ addressing }, { services: { fabric } }) => ({
    canonical_id: findSubject(fabric.committed, addressing)?.id ?? null,
  }),

  list_subjects(params, { services: { fabric } }) {
    const rows = fabric.committed.subjects;
    const { keys, next_cursor } = readPage("subjects", params, (after, count) => rows.page(after, count));
    const subjects = keys.map((id) => {
      const subject = rows.get(id) as SubjectRow;
      return { canonical_id: id, subject_type: subject.type, addressings: claimedAddressings(fabric, subject) };
    });
    return { subjects, next_cursor, current_seq: fabric.store.happenings.currentSeq };
  },

  list_relations(params, { services: { fabric } }) {
    const rows = fabric.committed.relations;
    const { keys, next_cursor } = readPage("relations", params, (after, count) => rows.page(after, count));
    const relations = keys.map((key) => {
      const relation = rows.get(key) as RelationRow;
      return {
        ...edgeFields(relation),
        claimant_tokens: relation.plugins.map(fabric.tokenOf),
        suppressed: relation.suppression !== undefined,
      };
    });
    return { relations, next_cursor, current_seq: fabric.store.happenings.currentSeq };
  },

  enumerate_addressings(params, { services: { fabric } }) {
    const rows = fabric.committed.subjects;
    const { keys, next_cursor } = readPage("addressings", params, (after, count) =>
      rows.page(after, count, "addressing"),
    );
    const addressings = keys.map((key) => {
      const subject = rows.findOne("addressing", key) as SubjectRow;
      const { scheme, value } = subject.claims.find((claim) => addressingKey(claim) === key) as Claim;
      return { scheme, value, canonical_id: subject.id };
    });
    return { addressings, next_cursor, current_seq: fabric.store.happenings.currentSeq };
  },
} satisfies Partial<Handlers>;
