import { type AdmittedCatalogue, admitCatalogue } from "../catalogue/admit.ts";
import { readOverlays } from "../catalogue/sources.ts";
import { FileError } from "../config/faults.ts";
import type { Grammar } from "../fabric/grammar.ts";
import { refusal } from "../protocol/errors.ts";
import { signatureFileOf } from "../trust/catalogue-signature.ts";
import { CHECKS, Refusal } from "../trust/refusal.ts";
import type { CatalogueKeeper } from "./catalogue-keeper.ts";
import type { Host } from "./host.ts";
import type { Lifecycle } from "./lifecycle.ts";
import { readSource, type Source } from "./reload-source.ts";
import type { Roster } from "./roster.ts";
import type { Survey } from "./survey.ts";

export interface CatalogueReloadParts {
  host: Host;
  roster: Roster;
  lifecycle: Lifecycle;
  keeper: CatalogueKeeper;
  grammar: Grammar;
  /** Called when another catalogue has come into force. */
  onAdopted(): void;
}

/** Puts another catalogue in force, and starts the plugins that it has a place for. A refusal changes nothing. */
export async function reloadCatalogue(
  source: Source | undefined,
  dryRun: boolean,
  parts: CatalogueReloadParts,
): Promise<{ revision: number; rack_count: number }> {
  const { host, roster, lifecycle, keeper, grammar, onAdopted } = parts;
  const { store } = host.fabric;
  const admitted = await admit(source, parts);
  const { catalogue } = admitted;
  const plan = await lifecycle.plan({ catalogue });
  await checkNoneEvicted(plan, parts);
  const rack_count = catalogue.racks.size;
  if (dryRun) return { revision: catalogue.revision, rack_count };

  await store.write((tx) => {
    grammar.review(tx, catalogue);
    tx.emit({ type: "catalogue_reloaded", from_schema_version: 1, to_schema_version: 1, rack_count });
  });
  keeper.adopt(admitted);
  const started = roster.apply(plan);
  onAdopted();
  await started;
  keeper.settleIfHealthy();
  await keeper.idle();
  return { revision: catalogue.revision, rack_count };
}

async function admit(source: Source | undefined, { host, keeper }: CatalogueReloadParts): Promise<AdmittedCatalogue> {
  const { path, overlay_dir } = host.settings.catalogue;
  try {
    const { document: base, signature } = readSource(source ?? { kind: "path", path }, path, signatureFileOf);
    const sources = { base, signature, overlays: readOverlays(overlay_dir) };
    // Under `allow_unsigned`, the configured file's signature is no claim about a text that was sent without one.
    if (source?.kind === "inline" && source.signature_b64 == null && host.settings.catalogue.allow_unsigned)
      sources.signature = undefined;
    const catalogue = admitCatalogue(sources, keeper.policy());
    return {
      catalogue,
      source: "configured",
      sources,
      failures: [],
      warnings: [base, ...sources.overlays].flatMap((each) => each.warnings),
    };
  } catch (error) {
    // The cause goes to the caller alone: it may name plugins.
    const [stage, reason] =
      error instanceof Refusal ? ["trust", CHECKS[error.check]] : ["parse", "it cannot be read, or is not valid"];
    await host.fabric.store.emit({ type: "catalogue_invalid", stage, reason });
    throw error instanceof FileError ? refusal("catalogue_invalid", error.message) : error;
  }
}

async function checkNoneEvicted({ findings }: Survey, { host, roster }: CatalogueReloadParts): Promise<void> {
  // One that is between two starts counts as running.
  const evicted = roster
    .all()
    .filter(
      ({ state, plugin }) => state !== "parked" && !findings.some(({ name, slot }) => slot && name === plugin.name),
    );
  if (evicted.length === 0) return;
  const { store } = host.fabric;
  for (const { claimant } of evicted)
    void store.emit({
      type: "cardinality_violation",
      shelf: claimant.shelf,
      reason: "the new catalogue has no place for a plugin that runs here",
    });
  await store.emit({
    type: "catalogue_invalid",
    stage: "shelf_in_use",
    reason: `plugins run on ${evicted.map(({ claimant }) => claimant.shelf).join(", ")}`,
  });
  throw refusal(
    "shelf_in_use",
    `the catalogue has no place for ${evicted.map(({ plugin }) => plugin.name).join(", ")}; disable each first`,
  );
}
