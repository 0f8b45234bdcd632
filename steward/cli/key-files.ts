import fs from "node:fs";
import path from "node:path";
import { fileError } from "../config/faults.ts";
import { writeFileDurably } from "../config/files.ts";
import { tomlTable } from "../config/toml-writing.ts";
import type { KeyMetaFile } from "../protocol/formats/policy.ts";
import { metaFileOf } from "../trust/keys.ts";
import { generateKeyPair } from "../trust/signing.ts";

export const metaText = ({ key = {}, authorisation }: KeyMetaFile): string =>
  `${tomlTable("[key]", key)}\n${tomlTable("[authorisation]", authorisation)}`;

/** Gives the public half. */
export async function writePrivateKey(file: string): Promise<string> {
  if (fs.existsSync(file)) throw fileError(file, "exists already, and a key is never overwritten");
  const { privatePem, publicPem } = generateKeyPair();
  await writeFileDurably(file, privatePem, 0o600);
  return publicPem;
}

/** The metadata goes first: without its key it means nothing, while a key without it is a fault. */
export async function installKey(folder: string, name: string, publicPem: string, meta: string): Promise<string> {
  const file = path.join(folder, `${name}.pem`);
  await writeFileDurably(metaFileOf(file), meta);
  await writeFileDurably(file, publicPem);
  return file;
}
