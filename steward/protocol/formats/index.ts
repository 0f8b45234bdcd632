import type { Infer } from "../schemas/kit.ts";
import { CatalogueFile, OverlayFile, RackIndexFile, ShelfShapeFile } from "./catalogue.ts";
import { ManifestFile } from "./manifest.ts";
import { ClientAclFile, KeyMetaFile, RevocationsFile } from "./policy.ts";
import { SettingsFile } from "./settings.ts";

/** Every file that people write. In a tolerant one an unknown key is a warning; in the others, an error. */
export const FORMATS = {
  settings: { title: "evo.toml", schema: SettingsFile, tolerant: true },
  catalogue: { title: "Catalogue", schema: CatalogueFile, tolerant: true },
  overlay: { title: "Catalogue overlay", schema: OverlayFile, tolerant: false },
  "shelf-shape": { title: "Shelf shape", schema: ShelfShapeFile, tolerant: true },
  "rack-index": { title: "_rack.toml", schema: RackIndexFile, tolerant: true },
  manifest: { title: "manifest.toml", schema: ManifestFile, tolerant: true },
  "key-meta": { title: "Key metadata", schema: KeyMetaFile, tolerant: false },
  revocations: { title: "revocations.toml", schema: RevocationsFile, tolerant: false },
  "client-acl": { title: "client_acl.toml", schema: ClientAclFile, tolerant: false },
};

export type FormatName = keyof typeof FORMATS;
export type FileOf<Format extends FormatName> = Infer<(typeof FORMATS)[Format]["schema"]>;
