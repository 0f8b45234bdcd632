import crypto from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { refusal } from "../protocol/errors.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { Announcement } from "../protocol/schemas/plugin-wire.ts";
import type { Addressing, IdentityClaim } from "../protocol/schemas/shared.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import { STATE_FACET } from "../protocol/vocabulary.ts";
import { compoundKey } from "../store/table.ts";
import { recordAlias } from "./aliases.ts";
import { recordConflict, reviewConflicts, settleAsDistinct } from "./conflicts.ts";
import type { Change } from "./fabric.ts";
import { contribute, replaceState, stateOf, storeContribution } from "./facets.ts";
import { claimOn, findSubject, firstClaims, isAt, subjectAt } from "./lookup.ts";
import { checkMayClaim } from "./ownership.ts";
import { forgetRelation } from "./relations.ts";
import { addressingKey, type Claim, INSTANCE_SCHEME, type Opinion, type SubjectRow } from "./tables.ts";

const about = ({ by }: Change, subject: SubjectRow) => ({
  claimant_token: by.token,
  canonical_id: subject.id,
  subject_type: subject.type,
});

/** `randomUUID` gives a rope of twenty pieces, which would be kept as long as the subject. */
export const mintId = (): string => Buffer.from(crypto.randomUUID(), "latin1").toString("latin1");

export function announceSubject(change: Change, announcement: Announcement): void {
  const { subject_type: type } = announcement;
  const { subjectTypes } = change.fabric.catalogue;
  if (!subjectTypes.has(type)) {
    const message = `the subject type ${quote(type)} is not declared${didYouMean(type, subjectTypes.keys())}`;
    throw refusal("unknown_subject_type", message, { subject_type: type });
  }
  const addressings = distinctAddressings(announcement.addressings);
  const touched = [...new Set(addressings.flatMap((addressing) => findSubject(change.pending, addressing) ?? []))];
  // By the types that they have, too: naming an open type must not be a way into a kept subject.
  for (const each of [type, ...touched.map((subject) => subject.type)]) checkMayClaim(change, each);
  if (touched.length > 1) {
    recordConflict(change, touched, addressings);
    return;
  }

  const facets = new Map(Object.entries(announcement.facets ?? {}));
  if (announcement.state != null) facets.set(STATE_FACET, announcement.state);
  const [known] = touched;
  const claimed = known ? addClaims(change, known, addressings) : createSubject(change, type, addressings);
  const subject = announcement.claims?.length ? recordOpinions(change, claimed, announcement.claims) : claimed;
  for (const [facet, value] of facets) {
    if (!known) storeContribution(change, subject, facet, value);
    else if (facet !== STATE_FACET) contribute(change, subject, facet, value);
    else if (!isDeepStrictEqual(stateOf(change, subject), value)) replaceState(change, subject, value);
  }
}

function distinctAddressings(announced: Addressing[]): Addressing[] {
  if (announced.length === 0) throw refusal("invalid_announcement", "announcement.addressings must not be empty");
  if (announced.some(({ scheme }) => scheme === INSTANCE_SCHEME)) {
    throw refusal("invalid_announcement", `the scheme ${INSTANCE_SCHEME} is kept for announce_instance`);
  }
  return [
    ...new Map(announced.map(({ scheme, value }) => [addressingKey({ scheme, value }), { scheme, value }])).values(),
  ];
}

const claimsOn = ({ tx, by }: Change, addressings: Addressing[]): Claim[] =>
  addressings.map(({ scheme, value }) => ({ scheme, value, plugin: by.name, at: tx.now }));

export function putSubject({ tx, tables }: Change, subject: SubjectRow): SubjectRow {
  if (firstClaims(subject).length > LIMITS.addressingsPerSubject)
    throw pastLimit("addressingsPerSubject", "the subject would have too many addressings");
  tx.put(tables.subjects, subject);
  return subject;
}

export function createSubject(change: Change, type: string, addressings: Addressing[]): SubjectRow {
  const { tx, pending } = change;
  if (pending.subjects.size >= LIMITS.subjects) throw pastLimit("subjects", "there are too many subjects");
  const subject = putSubject(change, {
    id: mintId(),
    type,
    claims: claimsOn(change, addressings),
    created: tx.now,
    modified: tx.now,
  });
  tx.emit({ type: "subject_announced", ...about(change, subject) });
  return subject;
}

function addClaims(change: Change, subject: SubjectRow, addressings: Addressing[]): SubjectRow {
  const own = subject.claims.filter((claim) => claim.plugin === change.by.name);
  const added = claimsOn(
    change,
    addressings.filter((addressing) => !own.some((claim) => isAt(claim, addressing))),
  );
  return added.length > 0 ? replaceClaims(change, subject, [...subject.claims, ...added]) : subject;
}

function replaceClaims(change: Change, subject: SubjectRow, claims: Claim[]): SubjectRow {
  change.tx.emit({ type: "subject_addressings_changed", ...about(change, subject) });
  return putSubject(change, { ...subject, claims, modified: change.tx.now });
}

/** A plugin's latest word on a pair of addressings replaces its earlier one. */
export function latestOpinions(all: Opinion[]): Opinion[] {
  const keyOf = ({ plugin, claim }: Opinion) => compoundKey(plugin, ...[claim.a, claim.b].map(addressingKey).sort());
  const opinions = [...new Map(all.map((opinion) => [keyOf(opinion), opinion])).values()];
  if (opinions.length > LIMITS.identityClaimsPerSubject)
    throw pastLimit("identityClaimsPerSubject", "the subject would have too many claims");
  return opinions;
}

function recordOpinions(change: Change, subject: SubjectRow, claims: IdentityClaim[]): SubjectRow {
  const added = claims.map((claim) => ({ claim, plugin: change.by.name }));
  const opinions = latestOpinions([...(subject.opinions ?? []), ...added]);
  for (const claim of claims) if (claim.kind === "distinct") settleAsDistinct(change, subject, claim);
  return isDeepStrictEqual(opinions, subject.opinions) ? subject : putSubject(change, { ...subject, opinions });
}

export function retractAddressing(change: Change, addressing: Addressing, reason?: string | null): void {
  const subject = subjectAt(change.pending, addressing);
  withdrawClaim(change, subject, claimOn(subject, addressing, change.by.name), reason);
}

/** The last claim going forgets the subject. A plugin's last claim takes its facets with it, except the shared state. */
export function withdrawClaim(change: Change, subject: SubjectRow, claim: Claim, reason?: string | null): void {
  const claims = subject.claims.filter((each) => each !== claim);
  if (claims.length === 0) {
    forgetSubject(change, subject, reason);
    return;
  }
  replaceClaims(change, subject, claims);
  reviewConflicts(change, subject.id);
  if (claims.some((each) => each.plugin === claim.plugin)) return;
  const asLeaver = { ...change, by: { ...change.by, name: claim.plugin } };
  for (const { plugin, facet } of change.pending.facets.find("subject", subject.id)) {
    if (plugin === claim.plugin && facet !== STATE_FACET) contribute(asLeaver, subject, facet, null);
  }
}

function forgetSubject(change: Change, subject: SubjectRow, reason?: string | null): void {
  const { tx, tables, pending } = change;
  tx.delete(tables.subjects, subject);
  for (const facet of pending.facets.find("subject", subject.id)) tx.delete(tables.facets, facet);
  recordAlias(change, subject.id, "tombstone", [], reason);
  tx.emit({ type: "subject_forgotten", ...about(change, subject) });
  reviewConflicts(change, subject.id);
  for (const relation of pending.relations.find("end", subject.id)) {
    forgetRelation(change, relation, { kind: "subject_cascade", forgotten_subject: subject.id });
  }
}
