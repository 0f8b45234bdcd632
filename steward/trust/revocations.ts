import { type Fault, throwIfAny, unlessAbsent } from "../config/faults.ts";
import { readFormat } from "../config/formats.ts";

/** From a bundle's digest or a key's fingerprint to the reason given, which may be empty. */
export interface Revocations {
  file: string;
  digests: Map<string, string>;
  keys: Map<string, string>;
}

/** Throws for a broken file: going on without it would trust what the operator has revoked. */
export function readRevocations(file: string): Revocations {
  const revocations: Revocations = { file, digests: new Map(), keys: new Map() };
  const read = unlessAbsent(() => readFormat("revocations", file));
  if (!read) return revocations;
  const faults: Fault[] = [];
  for (const [index, { digest, key_fingerprint, reason = "" }] of (read.value.revoke ?? []).entries()) {
    if (digest && !key_fingerprint) revocations.digests.set(digest.toLowerCase(), reason);
    else if (key_fingerprint && !digest) revocations.keys.set(key_fingerprint.toLowerCase(), reason);
    else
      faults.push(
        read.document.fault(["revoke", index], "a [[revoke]] needs exactly one of digest and key_fingerprint"),
      );
  }
  throwIfAny(faults);
  return revocations;
}
