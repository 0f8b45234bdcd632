import path from "node:path";
import { fileError, unlessAbsent } from "../config/faults.ts";
import { readSmallFile } from "../config/files.ts";
import { decodeText } from "../config/text.ts";
import { TomlDocument } from "../config/toml.ts";
import { LIMITS } from "../protocol/limits.ts";
import { checkBase64 } from "../protocol/payload.ts";
import type { OpParams } from "../protocol/schemas/ops.ts";

export type Source = OpParams<"reload_manifest">["source"];

const INLINE = "source.toml";

/** The document that a reload names, with its signature: the given one, or the one for `inUse`, or the one beside it. */
export function readSource(
  source: Source,
  inUse: string,
  signatureFileOf: (file: string) => string,
): { document: TomlDocument; signature: Buffer | undefined } {
  const signatureFor = (file: string) => unlessAbsent(() => readSmallFile(signatureFileOf(file)));
  if (source.kind === "path") {
    if (!path.isAbsolute(source.path)) throw fileError(source.path, "source.path must be absolute");
    return { document: TomlDocument.read(source.path), signature: signatureFor(source.path) };
  }
  if (source.toml.length > LIMITS.fileBytes) throw fileError(INLINE, `has more than ${LIMITS.fileBytes} bytes`);
  const signature =
    source.signature_b64 == null
      ? signatureFor(inUse)
      : Buffer.from(checkBase64(source.signature_b64, "source.signature_b64"), "base64");
  return { document: new TomlDocument(INLINE, decodeText(Buffer.from(source.toml), INLINE).text), signature };
}
