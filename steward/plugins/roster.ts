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
    return this.findings.map((finding) => ({
      ...reportOf(finding),
      ...(finding.slot && this.get(finding.name)?.report),
    }));
  }

  /** Places the survey's plugins at once, and resolves when each has loaded or failed for the first time. */
  async start({ findings, faults }: Survey): Promise<void> {
    const { fabric, log, copies } = this.#host;
    this.findings = findings;
    this.faults = faults;
    for (const fault of faults) log.warn({}, showFault(fault));
    for (const finding of findings) {
      const { name, manifest, admitted, slot, refusal, shadowedBy } = finding;
      for (const warning of reportOf(finding).warnings) log.warn({ plugin: name }, warning);
      if (shadowedBy) continue;
      // A refused bundle may claim any name, so it never overwrites what is known of a real plugin.
      if (slot || !fabric.pending.claimants.get(name))
        void fabric.enrol(
          name,
          manifest?.plugin.version ?? null,
          slot ? (manifest?.target.shelf ?? "") : "",
          slot?.name ?? "",
        );
      if (refusal) this.#reportRefusal(name, refusal);
      if (admitted && slot) this.#supervisors.set(name, new Supervisor(admitted, slot.name, this.#host, this.#changed));
    }
    this.#index();
    await Promise.all(this.all().map((supervisor) => supervisor.start()));
    await copies
      .dropAllBut(this.all().map((supervisor) => supervisor.plugin))
      .catch((error) => log.warn({ cause: messageOf(error) }, "old copies of plugins were not removed"));
  }

  async stop(): Promise<void> {
    await Promise.all(this.all().map((supervisor) => supervisor.stop()));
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
