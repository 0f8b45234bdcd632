import type { Shelf, Slot } from "../catalogue/catalogue.ts";
import { type Fault, showFault } from "../config/faults.ts";
import { messageOf } from "../protocol/errors.ts";
import type { PluginReport } from "../protocol/schemas/shared.ts";
import { CHECKS, type Refusal } from "../trust/refusal.ts";
import type { Host } from "./host.ts";
import { Supervisor } from "./supervisor.ts";
import { type Finding, reportOf, type Survey } from "./survey.ts";

/** Every bundle that was found, and a supervisor for each that has a slot. */
export class Roster {
  findings: Finding[] = [];
  faults: Fault[] = [];
  readonly #host: Host;
  readonly #supervisors = new Map<string, Supervisor>();
  readonly #listeners = new Set<(supervisor: Supervisor) => void>();
  #byShelf = new Map<string, Supervisor[]>();
  #stopped = false;

  constructor(host: Host) {
    this.#host = host;
  }

  get(name: string): Supervisor | undefined {
    return this.#supervisors.get(name);
  }

  /** In slot order. */
  all(): Supervisor[] {
    return [...this.#byShelf.values()].flat();
  }

  /** In slot order. */
  on(shelf: string): Supervisor[] {
    return this.#byShelf.get(shelf) ?? [];
  }

  occupantOf(shelf: Shelf, slot: Slot): Supervisor | undefined {
    return this.on(shelf.address).find((supervisor) => supervisor.claimant.slot === slot.name);
  }

  /** Told whenever a plugin goes up or down. */
  onChange(listener: (supervisor: Supervisor) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** The required shelves and slots in which no plugin runs. The device is healthy when there is none. */
  unmetRequirements(): string[] {
    return [...this.#host.fabric.catalogue.shelves.values()].flatMap((shelf) => [
      ...(shelf.required && !this.on(shelf.address).some((supervisor) => supervisor.current) ? [shelf.address] : []),
      ...shelf.slots
        .filter((slot) => slot.required && !this.occupantOf(shelf, slot)?.current)
        .map((slot) => `${shelf.address}/${slot.name}`),
    ]);
  }

  reports(): PluginReport[] {
    return this.findings.map((finding) => {
      const supervisor = finding.slot && this.get(finding.name);
      if (!supervisor) return reportOf(finding);
      return {
        ...reportOf({ ...finding, manifest: supervisor.plugin.manifest, admitted: supervisor.plugin }),
        ...supervisor.report,
      };
    });
  }

  /**
   * Brings the plugins in line with a survey: stops those that have lost their slot or their bundle, and then starts
   * those that are new. Resolves when each of those has loaded or failed for the first time.
   */
  async apply({ findings, faults }: Survey): Promise<void> {
    if (this.#stopped) return;
    const { log, copies } = this.#host;
    for (const fault of faults) log.warn({}, showFault(fault));
    for (const finding of findings) this.#record(finding);
    this.findings = findings;
    this.faults = faults;

    const placed = new Map(
      findings.flatMap(({ name, admitted, slot }) => (admitted && slot ? [[name, { admitted, slot: slot.name }]] : [])),
    );
    const leaving = this.all().filter(
      ({ plugin, claimant }) =>
        placed.get(plugin.name)?.admitted !== plugin || placed.get(plugin.name)?.slot !== claimant.slot,
    );
    for (const { plugin } of leaving) this.#supervisors.delete(plugin.name);
    const arriving = [...placed].flatMap(([name, { admitted, slot }]) =>
      this.get(name) ? [] : new Supervisor(admitted, slot, this.#host, this.#changed),
    );
    for (const supervisor of arriving) this.#supervisors.set(supervisor.plugin.name, supervisor);
    this.#index();

    if (leaving.length > 0) await Promise.all(leaving.map((supervisor) => supervisor.stop()));
    await Promise.all(arriving.map((supervisor) => supervisor.state === "stopped" || supervisor.start()));
    await copies
      .dropAllBut(this.all().flatMap((supervisor) => supervisor.bundlesInUse))
      .catch((error) => log.warn({ cause: messageOf(error) }, "old copies of plugins were not removed"));
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all(this.all().map((supervisor) => supervisor.stop()));
  }

  /** Enrols a bundle, and tells what is wrong with it unless that was told before. */
  #record(finding: Finding): void {
    const { fabric, log } = this.#host;
    const { name, folder, manifest, slot, refusal, shadowedBy } = finding;
    const before = this.findings.find((each) => each.folder === folder);
    if (!before) for (const warning of reportOf(finding).warnings) log.warn({ plugin: name }, warning);
    if (shadowedBy) return;
    // A refused bundle may claim any name, so it never overwrites what is known of a real plugin.
    if (slot || !fabric.pending.claimants.get(name)) {
      void fabric.enrol(
        name,
        manifest?.plugin.version ?? null,
        slot ? (manifest?.target.shelf ?? "") : "",
        slot?.name ?? "",
      );
    }
    if (refusal && refusal.check !== before?.refusal?.check) this.#reportRefusal(name, refusal);
  }

  #index(): void {
    const { catalogue } = this.#host.fabric;
    const rank = ({ claimant }: Supervisor) => catalogue.rankOf(claimant.shelf, claimant.slot);
    this.#byShelf = new Map();
    for (const supervisor of [...this.#supervisors.values()].sort((a, b) => rank(a) - rank(b))) {
      this.#byShelf.set(supervisor.claimant.shelf, [...this.on(supervisor.claimant.shelf), supervisor]);
    }
  }

  readonly #changed = (supervisor: Supervisor): void => {
    if (supervisor.refusal && supervisor.state === "parked")
      this.#reportRefusal(supervisor.plugin.name, supervisor.refusal);
    for (const listener of this.#listeners) listener(supervisor);
  };

  #reportRefusal(plugin: string, refusal: Refusal): void {
    const { fabric, log } = this.#host;
    log.error({ plugin, check: refusal.check }, `the plugin is refused: ${refusal.message}`);
    void fabric.store.emit({
      type: "plugin_admission_skipped",
      claimant_token: fabric.tokenOf(plugin),
      reason: `${refusal.check}: ${CHECKS[refusal.check]}`,
    });
  }
}
