import { fileError, unlessAbsent } from "../config/faults.ts";
import { listFolder, readSmallFile } from "../config/files.ts";
import { TomlDocument } from "../config/toml.ts";
import { signatureFileOf } from "../trust/catalogue-signature.ts";

/** Everything that a catalogue is made from. */
export interface CatalogueSources {
  base: TomlDocument;
  signature: Buffer | undefined;
  overlays: TomlDocument[];
}

export const readOverlays = (folder: string): TomlDocument[] =>
  listFolder(folder)
    .filter((file) => file.endsWith(".toml"))
    .map(TomlDocument.read);

export const readSignature = (catalogueFile: string): Buffer | undefined =>
  unlessAbsent(() => readSmallFile(signatureFileOf(catalogueFile)));

export function readSources(file: string, overlayFolder: string): CatalogueSources {
  return { base: TomlDocument.read(file), signature: readSignature(file), overlays: readOverlays(overlayFolder) };
}

/** The rest rides in a last comment, so that one atomic write keeps all of it and evo can still read the file. */
const TRAILER = "\n# last-known-good/1 ";

interface Trailer {
  signature?: string;
  overlays: { file: string; text: string }[];
}

export function encodeLastKnownGood({ base, signature, overlays }: CatalogueSources): string {
  const trailer: Trailer = {
    signature: signature?.toString("base64"),
    overlays: overlays.map(({ file, text }) => ({ file, text })),
  };
  return `${base.text}${TRAILER}${Buffer.from(JSON.stringify(trailer)).toString("base64")}\n`;
}

export function readLastKnownGood(file: string): CatalogueSources {
  const base = TomlDocument.read(file);
  const start = base.text.lastIndexOf(TRAILER);
  if (start < 0) return { base, signature: undefined, overlays: [] };
  try {
    const { signature, overlays } = JSON.parse(
      Buffer.from(base.text.slice(start + TRAILER.length), "base64").toString(),
    ) as Trailer;
    return {
      base,
      signature: signature === undefined ? undefined : Buffer.from(signature, "base64"),
      overlays: overlays.map((overlay) => new TomlDocument(overlay.file, overlay.text)),
    };
  } catch {
    throw fileError(file, "its last line, which holds the signature and overlays, is damaged");
  }
}
