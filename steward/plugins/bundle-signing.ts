import fs from "node:fs";
import path from "node:path";
import { fileError } from "../config/faults.ts";
import { writeFileDurably } from "../config/files.ts";
import { TomlDocument } from "../config/toml.ts";
import { tomlValue } from "../config/toml-writing.ts";
import { bundleMessage } from "../trust/bundle-signature.ts";
import { sha256Of } from "../trust/keys.ts";
import type { Signer } from "../trust/signing.ts";
import { digestFiles, listBundleFiles } from "./bundle-files.ts";
import { execOf, readManifest, SIGNATURE_FILE } from "./manifest.ts";

const PRIVATE_KEY = /^\s*-----BEGIN [A-Z ]*PRIVATE KEY-----/;
const LARGEST_KEY_BYTES = 16 * 1024;

/** The files to sign or pack. Refuses what must not travel in a bundle: links, devices and private keys. */
export async function listShippableFiles(folder: string): Promise<string[]> {
  const files = await listBundleFiles(folder);
  for (const name of files) {
    const file = path.join(folder, name);
    const stats = fs.lstatSync(file);
    if (!stats.isFile())
      throw fileError(file, "a bundle holds only regular files and folders; copy what the link points to");
    if (stats.size <= LARGEST_KEY_BYTES && PRIVATE_KEY.test(fs.readFileSync(file, "latin1"))) {
      throw fileError(file, "this private key would ship with the bundle; move it out of the folder");
    }
  }
  return files;
}

/** Brings the manifest's `[files]` up to date, and writes `manifest.sig`. */
export async function signBundle(
  folder: string,
  sign: Signer,
): Promise<{ name: string; digest: string; files: number }> {
  const { manifest, document } = readManifest(folder);
  const exec = execOf(manifest);
  const digests = await digestFiles(folder, new Set([...(await listShippableFiles(folder)), exec]));
  const others = [...digests].filter(([file]) => file !== exec);

  let signed = document;
  if (JSON.stringify(others) !== JSON.stringify(Object.entries(manifest.files ?? {}))) {
    const table = others.map(([file, digest]) => `${tomlValue(file)} = "${digest}"\n`).join("");
    signed = new TomlDocument(
      document.file,
      `${textWithoutFiles(document).trimEnd()}\n${table && `\n[files]\n${table}`}`,
    );
    await writeFileDurably(document.file, signed.text);
  }
  const message = bundleMessage(signed.exact, digests.get(exec) as string);
  await writeFileDurably(path.join(folder, SIGNATURE_FILE), sign(message));
  return { name: manifest.plugin.name, digest: sha256Of(message), files: digests.size };
}

/** Cuts the statements of the `files` table, and keeps every other line, comments included. */
function textWithoutFiles({ text, positions }: TomlDocument): string {
  const { statements } = positions;
  const pieces = statements.map(({ path: [table], offset }, index) => {
    const piece = text.slice(offset, statements[index + 1]?.offset);
    return table === "files"
      ? piece
          .split(/(?<=\n)/)
          .filter((line) => /^\s*#/.test(line))
          .join("")
      : piece;
  });
  return text.slice(0, statements[0]?.offset) + pieces.join("");
}
