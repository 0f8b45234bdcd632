import crypto from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { composeCatalogue } from "../catalogue/compose.ts";
import { fileError } from "../config/faults.ts";
import { isFolder, listFolder, writeFileDurably } from "../config/files.ts";
import { inPackage } from "../config/package.ts";
import { loadSettings, type Settings } from "../config/settings.ts";
import { TomlDocument } from "../config/toml.ts";
import { signBundle } from "../plugins/bundle-signing.ts";
import { MANIFEST_FILE, readManifest } from "../plugins/manifest.ts";
import { checkSocketPath } from "../protocol/unix-socket.ts";
import { catalogueMessage, signatureFileOf } from "../trust/catalogue-signature.ts";
import { Keyring } from "../trust/keyring.ts";
import { fingerprintOf, readPem } from "../trust/keys.ts";
import { publicPemOf, readSigner, type Signer } from "../trust/signing.ts";
import { installKey, metaText, writePrivateKey } from "./key-files.ts";

const THREE_ROOTS = ["etc/evo", "opt/evo", "var/lib/evo"];
const KEY_NAME = "distribution";

export interface Layout {
  root: string;
  key: string;
  catalogue: string;
  socket: string;
  plugins: string[];
}

export const listProfiles = (): string[] =>
  listFolder(inPackage("etc/catalogues")).map((file) => path.basename(file, ".toml"));

/** Lays out a root. On one that is in use it adds what is missing, and signs the reference plugins again. */
export async function layOut(root: string, profile: string, givenKey?: string): Promise<Layout> {
  const key = path.resolve(
    givenKey ?? path.join(root === "/" ? path.join(os.homedir(), ".config/steward") : root, `${KEY_NAME}-key.pem`),
  );
  if (THREE_ROOTS.some((each) => key.startsWith(`${path.join(root, each)}/`))) {
    throw fileError(key, "a private key must stay outside the folders that are shipped and backed up");
  }
  checkSocketPath(loadSettings({ root }).steward.socket_path);
  await addMissing(inPackage("etc/evo"), path.join(root, "etc/evo"));
  const settings = loadSettings({ root });
  const { keys_dir, config_dir, search_roots } = settings.plugins;
  for (const folder of [keys_dir, config_dir, settings.catalogue.overlay_dir, ...search_roots])
    fs.mkdirSync(folder, { recursive: true });

  await trustDistributionKey(key, settings, givenKey === undefined);
  const sign = readSigner(key);
  const { path: catalogue, shapes_dir } = settings.catalogue;
  if (!fs.existsSync(catalogue)) {
    const document = TomlDocument.read(inPackage("etc/catalogues", `${profile}.toml`));
    await writeFileDurably(signatureFileOf(catalogue), sign(catalogueMessage(document)));
    await writeFileDurably(catalogue, document.text);
  }
  const { racks, shelves } = composeCatalogue(TomlDocument.read(catalogue));
  for (const shapes of listFolder(inPackage("catalogue-schemas")).filter((each) => racks.has(path.basename(each)))) {
    await addMissing(shapes, path.join(shapes_dir, path.basename(shapes)));
  }
  const plugins: string[] = [];
  for (const source of listFolder(inPackage("reference-plugins")).filter((each) =>
    fs.existsSync(path.join(each, MANIFEST_FILE)),
  )) {
    if (search_roots[0] && shelves.has(readManifest(source).manifest.target.shelf))
      plugins.push(await stock(source, search_roots[0], sign));
  }
  return { root, key, catalogue, socket: settings.steward.socket_path, plugins };
}

async function addMissing(from: string, to: string): Promise<void> {
  if (isFolder(from))
    for (const child of listFolder(from)) await addMissing(child, path.join(to, path.basename(child)));
  else if (!fs.existsSync(to)) await writeFileDurably(to, fs.readFileSync(from));
}

async function trustDistributionKey(key: string, settings: Settings, mayCreate: boolean): Promise<void> {
  const folder = settings.plugins.trust_dir_opt;
  const installed = path.join(folder, `${KEY_NAME}.pem`);
  const otherKey = () =>
    fileError(installed, "this root was laid out with another key; give its private half with --key");
  if (mayCreate && !fs.existsSync(key)) {
    if (fs.existsSync(installed)) throw otherKey();
    await writePrivateKey(key);
  }
  const publicKey = crypto.createPublicKey(readPem(key, "PRIVATE"));
  const fingerprint = fingerprintOf(publicKey);
  if (new Keyring(settings.plugins).keys.some((each) => each.fingerprint === fingerprint)) return;
  if (fs.existsSync(installed)) throw otherKey();
  const meta = metaText({
    key: { key_id: KEY_NAME, fingerprint, role: "distribution_root" },
    authorisation: { name_prefixes: ["*"], max_trust_class: "platform", catalogues: true },
  });
  await installKey(folder, KEY_NAME, publicPemOf(publicKey), meta);
}

/** The bundle only names a module of the installed package, so upgrading the package needs no key. */
async function stock(source: string, searchRoot: string, sign: Signer): Promise<string> {
  const { manifest, document } = readManifest(source);
  const folder = path.join(searchRoot, manifest.plugin.name);
  const use = manifest.transport.type === "in-process" ? "export default plugin;" : "plugin.serve();";
  await writeFileDurably(
    path.join(folder, manifest.transport.exec),
    `import plugin from "steward/plugins/${path.basename(source)}";\n\n${use}\n`,
  );
  await writeFileDurably(path.join(folder, MANIFEST_FILE), document.text);
  return (await signBundle(folder, sign)).name;
}
