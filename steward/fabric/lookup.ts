import { refusal } from "../protocol/errors.ts";
import type { Addressing } from "../protocol/schemas/shared.ts";
import { quote } from "../protocol/suggest.ts";
import { addressingKey, type Claim, type SubjectRow, type Views } from "./tables.ts";

export const showAddressing = ({ scheme, value }: Addressing): string => quote(`${scheme}:${value}`);

export const isAt = (a: Addressing, b: Addressing): boolean => a.scheme === b.scheme && a.value === b.value;

export const findSubject = (views: Views, addressing: Addressing): SubjectRow | undefined =>
  views.subjects.findOne("addressing", addressingKey(addressing));

export function subjectAt(views: Views, addressing: Addressing): SubjectRow {
  const subject = findSubject(views, addressing);
  if (subject) return subject;
  throw refusal("unknown_addressing", `no subject has the addressing ${showAddressing(addressing)}`);
}

export function claimOn(subject: SubjectRow, addressing: Addressing, plugin: string): Claim {
  const claim = subject.claims.find((each) => each.plugin === plugin && isAt(each, addressing));
  if (claim) return claim;
  throw refusal("not_claimant", `the plugin has no claim on ${showAddressing(addressing)}`);
}

/** One claim for each addressing: that of its first claimant. */
export function firstClaims({ claims }: SubjectRow): Claim[] {
  if (claims.length === 1) return claims;
  const seen = new Set<string>();
  return claims.filter((claim) => seen.size < seen.add(addressingKey(claim)).size);
}

/** In the order of their first claims. */
export const claimantsOf = (subject: SubjectRow): string[] => [...new Set(subject.claims.map((claim) => claim.plugin))];
