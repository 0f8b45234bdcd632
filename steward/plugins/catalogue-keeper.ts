import fs from "node:fs";
import { type AdmittedCatalogue, admitAtBoot, type CataloguePolicy } from "../catalogue/admit.ts";
import { encodeLastKnownGood } from "../catalogue/sources.ts";
import { showFault, unlessAbsent } from "../config/faults.ts";
import { writeFileDurably } from "../config/files.ts";
import { messageOf } from "../protocol/errors.ts";
import type { Host } from "./host.ts";
import type { Roster } from "./roster.ts";

const REVISION_FLOOR = "catalogue_revision";

/**
 * Holds the catalogue in force, and settles on it: keeps it as the last known good one, and raises the floor under
 * its revision. An upgrade is settled on only once the device is healthy, so that a bad one can be taken back.
 */
export class CatalogueKeeper {
  admitted: AdmittedCatalogue;
  readonly #host: Host;
  readonly #roster: Roster;
  /** Ahead of the stored floor while that is being written, so that a reload meanwhile is held to it. */
  #floor: number | undefined;
  #unsettled = false;
  #settling = Promise.resolve();

  constructor(host: Host, roster: Roster) {
    this.#host = host;
    this.#roster = roster;
    this.#floor = this.#storedFloor;
    this.admitted = admitAtBoot(this.policy());
    this.adopt(this.admitted);
    const { source, failures } = this.admitted;
    for (const failure of failures) host.log.error({ fallback: source }, `a catalogue is refused: ${failure}`);
    // The cause may name plugins, which a happening must not.
    if (source !== "configured")
      void host.fabric.store.emit({
        type: "catalogue_fallback",
        source,
        reason: 'the configured catalogue was refused; "steward status" says why',
      });
    roster.onChange(() => this.settleIfHealthy());
  }

  get notices(): string[] {
    return [...this.admitted.failures, ...this.admitted.warnings.map(showFault)];
  }

  policy(): CataloguePolicy {
    const { keyring, now } = this.#host.trustPolicy();
    return { settings: this.#host.settings.catalogue, keyring, now, revisionFloor: this.#floor ?? 0 };
  }

  adopt(admitted: AdmittedCatalogue): void {
    const { catalogue, source, warnings } = admitted;
    this.admitted = admitted;
    this.#host.fabric.catalogue = catalogue;
    for (const warning of warnings) this.#host.log.warn({}, showFault(warning));
    const isUpgrade = catalogue.revision > (this.#floor ?? catalogue.revision);
    const requiresPlugins = [...catalogue.shelves.values()].some(
      (shelf) => shelf.required || shelf.slots.some((slot) => slot.required),
    );
    this.#unsettled = source === "configured";
    if (this.#unsettled && !(isUpgrade && requiresPlugins)) this.#settle();
  }

  settleIfHealthy(): void {
    if (this.#unsettled && this.#roster.unmetRequirements().length === 0) this.#settle();
  }

  /** Resolves when nothing is being written. */
  idle(): Promise<void> {
    return this.#settling;
  }

  get #storedFloor(): number | undefined {
    return this.#host.fabric.store.meta.pending.get(REVISION_FLOOR)?.value as number | undefined;
  }

  #settle(): void {
    const { sources, catalogue } = this.admitted;
    const { settings, fabric, log } = this.#host;
    const file = settings.catalogue.lkg_path;
    this.#unsettled = false;
    this.#floor = catalogue.revision;
    // The copy first: a floor above the copy's revision would leave nothing to fall back on.
    const write = async (): Promise<void> => {
      const text = sources && encodeLastKnownGood(sources);
      if (text && text !== unlessAbsent(() => fs.readFileSync(file, "utf8"))) await writeFileDurably(file, text);
      if (catalogue.revision !== this.#storedFloor)
        await fabric.store.write((tx) => tx.put(fabric.store.meta, { key: REVISION_FLOOR, value: catalogue.revision }));
    };
    this.#settling = this.#settling
      .then(write)
      .catch((error) => log.error({ file, cause: messageOf(error) }, "the last known good catalogue was not kept"));
  }
}
