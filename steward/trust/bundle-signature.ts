import type { TomlTable } from "../config/toml.ts";
import { isStronger, matchesAnyName, type TrustClass } from "../protocol/vocabulary.ts";
import { canonicalToml } from "./canonical.ts";
import type { Keyring } from "./keyring.ts";
import { metaFileOf, sha256Of, type TrustKey } from "./keys.ts";
import { Refusal } from "./refusal.ts";

const MESSAGE_VERSION = 0x01;

/** What `manifest.sig` signs. Its own SHA-256 is the bundle's digest. */
export function bundleMessage(manifest: TomlTable, execDigest: string): Buffer {
  const execBytes = Buffer.from(execDigest.slice("sha256:".length), "hex");
  return Buffer.concat([Buffer.of(MESSAGE_VERSION), Buffer.from(canonicalToml(manifest)), execBytes]);
}

export interface BundleClaim {
  name: string;
  trustClass: TrustClass;
  message: Buffer;
  signature: Buffer | undefined;
}

export interface TrustPolicy {
  keyring: Keyring;
  allowUnsigned: boolean;
  degradeTrust: boolean;
  now: number;
}

export interface Trust {
  trustClass: TrustClass;
  /** Absent for an unsigned bundle. */
  key?: TrustKey;
}

/** The class that a bundle may run at. Throws a `Refusal` otherwise. */
export function establishTrust(claim: BundleClaim, { keyring, allowUnsigned, degradeTrust, now }: TrustPolicy): Trust {
  const digest = sha256Of(claim.message);
  const reason = keyring.revocations.digests.get(digest);
  if (reason !== undefined) throw keyring.revocation(`the bundle ${digest}`, reason, "install another version");

  if (!claim.signature) {
    if (allowUnsigned) return { trustClass: "sandbox" };
    throw new Refusal(
      "unsigned",
      "the bundle has no manifest.sig",
      'run "steward plugin sign" on it, or set plugins.allow_unsigned = true to run it as sandbox',
    );
  }
  const key = keyring.signerOf(claim.message, claim.signature);
  if (!key) {
    const cause =
      "no trusted key verifies manifest.sig: the manifest or executable changed after signing, or the signer's key is not installed";
    throw new Refusal("signature", cause, 'sign or install the bundle again, or trust its key with "steward key add"');
  }

  let trustClass = claim.trustClass;
  for (const { name, file, authorisation } of keyring.authoritiesFor(key, now)) {
    const { name_prefixes, max_trust_class } = authorisation;
    if (!matchesAnyName(name_prefixes, claim.name)) {
      const cause = `the key "${name}" may sign ${name_prefixes.join(", ") || "no plugin"}, not ${claim.name}`;
      throw new Refusal(
        "key_scope",
        cause,
        `add the name to name_prefixes in ${metaFileOf(file)}, or sign with another key`,
      );
    }
    if (!isStronger(trustClass, max_trust_class)) continue;
    if (!degradeTrust) {
      const cause = `the manifest asks for the class ${trustClass}, and the key "${name}" gives at most ${max_trust_class}`;
      throw new Refusal("trust_class", cause, `ask for less, or raise max_trust_class in ${metaFileOf(file)}`);
    }
    trustClass = max_trust_class;
  }
  return { trustClass, key };
}
