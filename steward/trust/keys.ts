import crypto, { type KeyObject } from "node:crypto";
import path from "node:path";
import { blake3 } from "@noble/hashes/blake3.js";
import { type Fault, fileError, unlessAbsent } from "../config/faults.ts";
import { readFormat } from "../config/formats.ts";
import { readText } from "../config/text.ts";
import type { TomlDocument } from "../config/toml.ts";
import type { KeyMetaFile } from "../protocol/formats/policy.ts";
import type { KeyRole } from "../protocol/vocabulary.ts";

export interface TrustKey {
  /** The file's name without `.pem`. */
  name: string;
  file: string;
  id: string;
  fingerprint: string;
  publicKey: KeyObject;
  role: KeyRole;
  notBefore: number | undefined;
  notAfter: number | undefined;
  supersedes: string | undefined;
  signedBy: string | undefined;
  authorisation: KeyMetaFile["authorisation"];
  warnings: Fault[];
}

export const metaFileOf = (pemFile: string): string => `${pemFile.replace(/\.pem$/, "")}.meta.toml`;

export const sha256Of = (bytes: Uint8Array): string =>
  `sha256:${crypto.createHash("sha256").update(bytes).digest("hex")}`;

const rawBytesOf = (publicKey: KeyObject): Buffer =>
  Buffer.from(publicKey.export({ format: "jwk" }).x ?? "", "base64url");

export const fingerprintOf = (publicKey: KeyObject): string => sha256Of(rawBytesOf(publicKey));

/** Reads one half of an Ed25519 key, however the PEM was indented or rewrapped on its way here. */
export function readPem(file: string, half: "PUBLIC" | "PRIVATE"): KeyObject {
  const [, label, content = ""] = /-----BEGIN ([A-Z ]+)-----([^-]*)-----END/.exec(readText(file).text) ?? [];
  if (label !== `${half} KEY`) {
    throw fileError(file, `must hold a PEM block "${half} KEY", and holds ${label ? `"${label}"` : "none"}`);
  }
  const key = Buffer.from(content, "base64");
  let parsed: KeyObject;
  try {
    parsed =
      half === "PUBLIC"
        ? crypto.createPublicKey({ key, format: "der", type: "spki" })
        : crypto.createPrivateKey({ key, format: "der", type: "pkcs8" });
  } catch {
    throw fileError(file, "the PEM block is damaged");
  }
  if (parsed.asymmetricKeyType !== "ed25519")
    throw fileError(file, `holds an ${parsed.asymmetricKeyType} key; only Ed25519 is accepted`);
  return parsed;
}

/** Joins a public key to the `.meta.toml` beside its file. */
export function describeKey(file: string, publicKey: KeyObject): TrustKey {
  const meta = unlessAbsent(() => readFormat("key-meta", metaFileOf(file)));
  if (!meta) throw fileError(file, `has no ${path.basename(metaFileOf(file))} beside it; "steward key add" writes one`);
  const { document, value } = meta;
  const { key = {}, authorisation } = value;
  const fingerprint = fingerprintOf(publicKey);
  if (key.fingerprint && key.fingerprint.toLowerCase() !== fingerprint) {
    throw document.error(
      ["key", "fingerprint"],
      `key.fingerprint is not that of ${path.basename(file)}, which is ${fingerprint}`,
    );
  }
  const notBefore = parseInstant(document, "not_before", key.not_before);
  const notAfter = parseInstant(document, "not_after", key.not_after);
  if (notBefore !== undefined && notAfter !== undefined && notBefore > notAfter) {
    throw document.error(["key", "not_after"], "key.not_after is before key.not_before");
  }
  return {
    name: path.basename(file, ".pem"),
    file,
    id: key.key_id ?? Buffer.from(blake3(rawBytesOf(publicKey))).toString("hex", 0, 16),
    fingerprint,
    publicKey,
    role: key.role ?? "vendor",
    notBefore,
    notAfter,
    supersedes: key.supersedes,
    signedBy: key.signed_by,
    authorisation,
    warnings: document.warnings,
  };
}

const RFC_3339 = /^(\d{4}-\d\d-\d\d)[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/i;

function parseInstant(document: TomlDocument, key: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const day = RFC_3339.exec(text)?.[1];
  const instant = Date.parse(text.toUpperCase());
  // Date.parse lets 30 February stand for 2 March.
  if (day && !Number.isNaN(instant) && new Date(day).toISOString().startsWith(day)) return instant;
  throw document.error(["key", key], `key.${key} must be a date and time with a zone, such as "2030-01-31T00:00:00Z"`);
}
