import canonicalizeModule from "canonicalize";
import type { TomlDocument } from "../config/toml.ts";
import type { TrustPolicy } from "./bundle-signature.ts";
import { metaFileOf, type TrustKey } from "./keys.ts";
import { Refusal } from "./refusal.ts";

/** Its types declare an ES default export, which this CommonJS module does not have. */
const canonicalize = canonicalizeModule as unknown as typeof canonicalizeModule.default;

/** A bundle's message starts with 0x01, so neither signature can pass for the other. */
const PREFIX = "steward-catalogue-v1\n";

export const signatureFileOf = (catalogueFile: string): string => `${catalogueFile}.sig`;

export const catalogueMessage = (document: TomlDocument): Buffer => Buffer.from(PREFIX + canonicalize(document.json));

/** The key that signed a catalogue, or nothing for an unsigned one that the policy admits. Throws a `Refusal`. */
export function verifyCatalogue(
  document: TomlDocument,
  signature: Buffer | undefined,
  { keyring, allowUnsigned, now }: Omit<TrustPolicy, "degradeTrust">,
): TrustKey | undefined {
  if (!signature) {
    if (allowUnsigned) return undefined;
    throw new Refusal(
      "unsigned",
      `${document.file} is not signed`,
      'run "steward catalogue sign" on it, or set catalogue.allow_unsigned = true',
    );
  }
  const key = keyring.signerOf(catalogueMessage(document), signature);
  if (!key) {
    const cause = `no trusted key verifies ${document.file}: it changed after signing, or the signer's key is not installed`;
    throw new Refusal(
      "signature",
      cause,
      'sign it again, make local changes in an overlay, or trust its key with "steward key add"',
    );
  }
  const unfit = keyring.authoritiesFor(key, now).find((each) => !each.authorisation.catalogues);
  if (!unfit) return key;
  throw new Refusal(
    "key_scope",
    `the key "${unfit.name}" may not sign catalogues`,
    `set catalogues = true under [authorisation] in ${metaFileOf(unfit.file)}`,
  );
}
