import { type Fault, FileError } from "../config/faults.ts";
import type { Settings } from "../config/settings.ts";
import { codeOf } from "../protocol/errors.ts";
import { verifyCatalogue } from "../trust/catalogue-signature.ts";
import type { Keyring } from "../trust/keyring.ts";
import { Refusal } from "../trust/refusal.ts";
import { Catalogue } from "./catalogue.ts";
import { composeCatalogue } from "./compose.ts";
import { type CatalogueSources, readLastKnownGood, readSources } from "./sources.ts";

export interface CataloguePolicy {
  settings: Settings["catalogue"];
  keyring: Keyring;
  now: number;
  /** The highest revision that this device has settled on. */
  revisionFloor: number;
}

export interface AdmittedCatalogue {
  catalogue: Catalogue;
  source: "configured" | "lkg" | "builtin";
  /** Absent for the empty, built-in catalogue. */
  sources?: CatalogueSources;
  /** Why the sources before this one failed. */
  failures: string[];
  warnings: Fault[];
}

/** Checks form, signature and revision. Throws a `FileError` or a `Refusal`. */
export function admitCatalogue(
  sources: CatalogueSources,
  { settings, keyring, now, revisionFloor }: CataloguePolicy,
): Catalogue {
  const catalogue = composeCatalogue(sources.base, sources.overlays);
  verifyCatalogue(sources.base, sources.signature, { keyring, allowUnsigned: settings.allow_unsigned, now });
  if (catalogue.revision >= revisionFloor || settings.allow_rollback) return catalogue;
  const cause = `${sources.base.file} has revision ${catalogue.revision}, and this device has run revision ${revisionFloor}`;
  throw new Refusal(
    "revision",
    cause,
    "install a newer catalogue, or set catalogue.allow_rollback = true for one start",
  );
}

/** The configured catalogue; failing that the last known good one, under the same checks; failing that an empty one. */
export function admitAtBoot(policy: CataloguePolicy): AdmittedCatalogue {
  const { path, overlay_dir, lkg_path } = policy.settings;
  const tiers = [
    { source: "configured", read: () => readSources(path, overlay_dir) },
    { source: "lkg", read: () => readLastKnownGood(lkg_path) },
  ] as const;
  const failures: string[] = [];
  for (const { source, read } of tiers) {
    try {
      const sources = read();
      const catalogue = admitCatalogue(sources, policy);
      return {
        catalogue,
        source,
        sources,
        failures,
        warnings: [sources.base, ...sources.overlays].flatMap((each) => each.warnings),
      };
    } catch (error) {
      if (!(error instanceof FileError || error instanceof Refusal)) throw error;
      if (source === "configured" || codeOf(error) !== "ENOENT") failures.push(error.message);
    }
  }
  return { catalogue: Catalogue.EMPTY, source: "builtin", failures, warnings: [] };
}
