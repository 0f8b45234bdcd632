import crypto from "node:crypto";
import { type Fault, FileError } from "../config/faults.ts";
import { isFolder, listFolder } from "../config/files.ts";
import type { Settings } from "../config/settings.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { KeyRole } from "../protocol/vocabulary.ts";
import { describeKey, fingerprintOf, metaFileOf, readPem, type TrustKey } from "./keys.ts";
import { Refusal } from "./refusal.ts";
import { type Revocations, readRevocations } from "./revocations.ts";

const ROOT_ROLES: KeyRole[] = ["project_root", "operator_root", "distribution_root"];
const PARENT_ROLES: Record<KeyRole, KeyRole[]> = {
  project_root: [],
  operator_root: [],
  distribution_root: ["project_root"],
  vendor: ROOT_ROLES,
  individual_author: [...ROOT_ROLES, "vendor"],
};
const ROTATION_OVERLAP_MS = 30 * 86_400_000;
const DEEPEST_FOLDER = 4;
const SIGNATURE_BYTES = 64;

export type KeyringPaths = Pick<
  Settings["plugins"],
  "keys_dir" | "trust_dir_etc" | "trust_dir_opt" | "revocations_path"
>;

const showTime = (ms: number): string => new Date(ms).toISOString().replace(".000", "");

/** The trusted keys and the revocations, as they stood when it was read. */
export class Keyring {
  readonly keys: TrustKey[] = [];
  /** Key files that were skipped, and other things to mend. */
  readonly faults: Fault[] = [];
  readonly revocations: Revocations;
  readonly #fingerprints = new Set<string>();

  constructor(paths: KeyringPaths) {
    this.revocations = readRevocations(paths.revocations_path);
    for (const folder of [paths.keys_dir, paths.trust_dir_etc, paths.trust_dir_opt]) this.#read(folder, 0);
    for (const key of this.keys) {
      const old = this.#byId(key.supersedes);
      if (old?.notAfter === undefined || key.notBefore === undefined || overlaps(old, key)) continue;
      this.faults.push({
        file: metaFileOf(key.file),
        message: `overlaps "${old.name}" by less than 30 days, so it is no rotation`,
      });
    }
  }

  #read(file: string, depth: number): void {
    try {
      if (depth === 0 || (depth <= DEEPEST_FOLDER && isFolder(file))) {
        for (const child of listFolder(file)) this.#read(child, depth + 1);
      } else if (file.endsWith(".pem")) this.#add(file);
    } catch (error) {
      if (!(error instanceof FileError)) throw error;
      this.faults.push(...error.faults.map((fault) => ({ ...fault, message: `${fault.message} (skipped)` })));
    }
  }

  #add(file: string): void {
    const publicKey = readPem(file, "PUBLIC");
    const fingerprint = fingerprintOf(publicKey);
    // The first copy wins even when it is broken, or a typo in the operator's narrowing would bring back the wide one.
    if (this.#fingerprints.has(fingerprint)) return;
    this.#fingerprints.add(fingerprint);
    const key = describeKey(file, publicKey);
    this.keys.push(key);
    this.faults.push(...key.warnings);
  }

  #byId(id: string | undefined): TrustKey | undefined {
    return this.keys.find((key) => key.id === id);
  }

  signerOf(message: Buffer, signature: Buffer): TrustKey | undefined {
    if (signature.length !== SIGNATURE_BYTES) return undefined;
    return this.keys.find((key) => crypto.verify(null, message, key.publicKey, signature));
  }

  /**
   * The keys whose authorisations all bound what `key` may sign now: itself, and its successor when only that one's
   * chain still holds during a rotation. Throws the refusal when the key cannot be used.
   */
  authoritiesFor(key: TrustKey, now: number): TrustKey[] {
    const refusal = this.standingOf(key, now);
    if (!refusal) return [key];
    const successor = this.#successorOf(key);
    const bridged =
      refusal.check !== "revoked" && !this.#windowFault(key, now) && successor && overlaps(key, successor);
    if (bridged && !this.standingOf(successor, now)) return [key, successor];
    throw refusal;
  }

  /** What stops a key from being used, if anything does. A revocation anywhere on the chain is told first. */
  standingOf(key: TrustKey, now: number): Refusal | undefined {
    const chain = [key];
    let broken: Refusal | undefined;
    for (let child = key; child.signedBy !== undefined && !broken; ) {
      const parent = this.#byId(child.signedBy);
      broken = linkFault(child, parent, chain.length);
      if (!parent) break;
      chain.push(parent);
      child = parent;
    }
    const revoked = chain.find((each) => this.revocations.keys.has(each.fingerprint));
    if (revoked)
      return this.revocation(
        `the key "${revoked.name}"`,
        this.revocations.keys.get(revoked.fingerprint),
        "sign with another key",
      );
    return chain.map((each) => this.#windowFault(each, now)).find(Boolean) ?? broken;
  }

  revocation(what: string, reason: string | undefined, remedy: string): Refusal {
    return new Refusal(
      "revoked",
      `${what} is revoked${reason ? `: ${reason}` : ""}`,
      `${remedy}, or take the entry out of ${this.revocations.file}`,
    );
  }

  #successorOf(key: TrustKey): TrustKey | undefined {
    return this.keys.find((each) => each.supersedes === key.id);
  }

  #windowFault(key: TrustKey, now: number): Refusal | undefined {
    if (key.notBefore !== undefined && now < key.notBefore) {
      const cause = `the key "${key.name}" is not valid before ${showTime(key.notBefore)}, and it is ${showTime(now)}`;
      return new Refusal("key_window", cause, `set the clock, or change not_before in ${metaFileOf(key.file)}`);
    }
    if (key.notAfter === undefined || now <= key.notAfter) return undefined;
    const successor = this.#successorOf(key);
    const remedy = `sign again with ${successor ? `its successor "${successor.name}"` : "a valid key"}, or change not_after in ${metaFileOf(key.file)}`;
    return new Refusal("key_window", `the key "${key.name}" expired at ${showTime(key.notAfter)}`, remedy);
  }
}

function overlaps(old: TrustKey, successor: TrustKey): boolean {
  return (
    old.notAfter !== undefined &&
    successor.notBefore !== undefined &&
    old.notAfter - successor.notBefore >= ROTATION_OVERLAP_MS
  );
}

function linkFault(child: TrustKey, parent: TrustKey | undefined, length: number): Refusal | undefined {
  const broken = (cause: string, remedy: string) =>
    new Refusal("key_chain", `the key "${child.name}" ${cause}`, `${remedy} in ${metaFileOf(child.file)}`);
  if (!parent)
    return broken(`is signed by "${child.signedBy}", which is not a trusted key`, "add that key, or correct signed_by");
  if (length > LIMITS.keyChainLength)
    return broken(`is on a chain of more than ${LIMITS.keyChainLength} keys`, "correct signed_by");
  if (PARENT_ROLES[child.role].includes(parent.role)) return undefined;
  return broken(
    `has the role ${child.role}, which the ${parent.role} "${parent.name}" may not sign`,
    "correct role or signed_by",
  );
}
