import fs from "node:fs";
import path from "node:path";
import type { Catalogue } from "../catalogue/catalogue.ts";
import { ShelfShape } from "../catalogue/shapes.ts";
import { FileError } from "../config/faults.ts";
import type { Claimant } from "../fabric/fabric.ts";
import { forgetInstances, withdrawAll } from "../fabric/withdrawal.ts";
import type { Cancel } from "../protocol/clock.ts";
import { messageOf, refusal, type StewardError } from "../protocol/errors.ts";
import type { Manifest } from "../protocol/formats/manifest.ts";
import { Serial } from "../protocol/serial.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import type { Table } from "../store/table.ts";
import { type Check, Refusal } from "../trust/refusal.ts";
import { dataFoldersOf } from "./admission.ts";
import type { Host } from "./host.ts";
import { DATA_FOLDERS, MANIFEST_FILE } from "./manifest.ts";
import type { Roster } from "./roster.ts";
import type { Setback } from "./supervisor.ts";
import { type Finding, type Survey, startsByItself, survey } from "./survey.ts";

/** What the operator has said of a plugin. It wins over the manifest's `autostart`. */
export interface Choice {
  plugin: string;
  enabled: boolean;
  reason: string | null;
  at: number;
}

export const CHOICES = { keyOf: (row: Choice) => row.plugin };

export interface Outcome {
  was_currently_admitted: boolean;
  change_applied: boolean;
}

const CHECKS_OF_TRUST: Check[] = [
  "files",
  "unsigned",
  "signature",
  "revoked",
  "key_window",
  "key_chain",
  "key_scope",
  "trust_class",
  "revision",
];

export function refusalOnWire({ check, message }: Refusal): StewardError {
  return refusal(CHECKS_OF_TRUST.includes(check) ? "not_trusted" : "not_admissible", message, { check });
}

export function setbackOnWire({ stage, cause, rolledBack }: Setback): StewardError {
  const outcome = rolledBack ? "; the version before runs" : "";
  return refusal(
    "start_failed",
    `the plugin ${cause instanceof Refusal ? `is refused: ${cause.message}` : cause}${outcome}`,
    { stage, rolled_back: rolledBack },
  );
}

/** Decides which plugins run, at boot and when the operator says so. One change at a time. */
export class Lifecycle {
  readonly #host: Host;
  readonly #roster: Roster;
  readonly #choices: Table<Choice>;
  readonly #changes = new Serial();
  #cancelSweep: Cancel | undefined;
  #stopping = false;

  constructor(host: Host, roster: Roster) {
    this.#host = host;
    this.#roster = roster;
    this.#choices = host.fabric.store.table("plugin_choices", CHOICES);
  }

  /** Resolves once the plugins are placed; `settled`, once each has loaded or failed for the first time. */
  async boot(): Promise<{ settled: Promise<void> }> {
    const { clock, settings } = this.#host;
    const settled = this.#roster.apply(await this.plan());
    const graceMs = settings.plugins.factory_orphan_grace_secs * 1000;
    void settled.then(() => {
      if (graceMs > 0 && !this.#stopping) this.#cancelSweep = clock.after(graceMs, () => this.#sweepAbsentFactories());
    });
    return { settled };
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    this.#cancelSweep?.();
    await this.#roster.stop();
    await this.#changes.idle();
  }

  /** Runs a change after those before it, with the keys and revocations read afresh. */
  change<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#changes.run(async () => {
      try {
        this.#checkNotStopping();
        this.#host.rereadKeys();
        return await work();
      } catch (error) {
        if (error instanceof Refusal) throw refusalOnWire(error);
        throw error instanceof FileError ? refusal("not_admissible", error.message) : error;
      }
    });
  }

  /** Where each plugin would go now. One that is placed stays the bundle that it is, unless it is `afresh`. */
  plan({
    catalogue = this.#host.fabric.catalogue,
    afresh,
    choice,
  }: {
    catalogue?: Catalogue;
    afresh?: string;
    choice?: Pick<Choice, "plugin" | "enabled">;
  } = {}): Promise<Survey> {
    const kept = this.#roster.all().flatMap(({ plugin }) => (plugin.name === afresh ? [] : plugin));
    const isWanted = (manifest: Manifest): boolean => {
      const { name } = manifest.plugin;
      const chosen = choice?.plugin === name ? choice : this.#choices.pending.get(name);
      // `autostart` says whether to start a plugin, and never stops one that a reload gave it to.
      return chosen?.enabled ?? (this.#roster.get(name) !== undefined || startsByItself(manifest));
    };
    const { settings } = this.#host;
    return survey(
      { settings, catalogue, policy: this.#host.trustPolicy(), shapeCache: settings.plugins.verified_dir },
      isWanted,
      kept,
    );
  }

  /** For when the clock has been set: a key's window may have opened. */
  reconsiderKeyWindows(): void {
    if (!this.#roster.findings.some(({ refusal }) => refusal?.check === "key_window")) return;
    this.change(async () => this.#roster.apply(await this.plan())).catch((error) =>
      this.#host.log.warn({ cause: messageOf(error) }, "the plugins were not looked at again"),
    );
  }

  enable(plugin: string, reason?: string | null): Promise<Outcome> {
    return this.change(async () => {
      const was_currently_admitted = this.#roster.get(plugin)?.current !== undefined;
      const plan = await this.plan({
        afresh: was_currently_admitted ? undefined : plugin,
        choice: { plugin, enabled: true },
      });
      const finding = findIn(plan, plugin);
      if (finding.refusal) throw finding.refusal;
      await this.#choose(plugin, true, reason);
      await this.#roster.apply(plan);
      const { refusal: refused, report, current } = this.#roster.get(plugin) ?? {};
      if (!current)
        throw setbackOnWire({
          stage: "load",
          cause: refused ?? report?.last_error ?? "was stopped",
          rolledBack: false,
        });
      return { was_currently_admitted, change_applied: true };
    });
  }

  disable(plugin: string, reason?: string | null): Promise<Outcome> {
    return this.change(async () => (await this.#takeOutOfUse(plugin, reason)).outcome);
  }

  /** `unschedule` cancels what stands under the plugin's name outside the fabric. */
  uninstall(
    plugin: string,
    { reason, purgesState, unschedule }: { reason?: string | null; purgesState: boolean; unschedule(): Promise<void> },
  ): Promise<Outcome> {
    return this.change(async () => {
      const { fabric } = this.#host;
      // Disabled first: a power cut in the middle then leaves a plugin that is off, and the op can be given again.
      const { outcome, finding } = await this.#takeOutOfUse(plugin, reason, true);
      // The plugin may still be unloading then, and would write to what is removed here.
      this.#checkNotStopping();
      await unschedule();
      await withdrawAll(fabric, this.#claimantOf(plugin));
      if (purgesState) await this.#emptyData(plugin);
      await removeBundle(finding.folder);
      const plan = await this.plan();
      // An older copy in an earlier search root must not come up in its place.
      const choice = plan.findings.some(({ name }) => name === plugin) ? undefined : this.#choices.pending.get(plugin);
      if (choice) await fabric.store.write((tx) => tx.delete(this.#choices, choice));
      await this.#roster.apply(plan);
      return outcome;
    });
  }

  purge(plugin: string): Promise<Outcome> {
    return this.change(async () => {
      const supervisor = this.#roster.get(plugin);
      const was_currently_admitted = supervisor?.current !== undefined;
      // What an uninstalled plugin left can be purged too. Either way the name is a real one, and so no path.
      if (!this.#host.fabric.pending.claimants.get(plugin)?.version) findIn(await this.plan(), plugin);
      const setback = await (supervisor
        ? supervisor.replace(supervisor.plugin, { between: () => this.#emptyData(plugin) })
        : this.#emptyData(plugin));
      if (setback) throw setbackOnWire(setback);
      return { was_currently_admitted, change_applied: true };
    });
  }

  #checkNotStopping(): void {
    if (this.#stopping) throw refusal("store_failed", "the steward is stopping");
  }

  async #takeOutOfUse(
    plugin: string,
    reason: string | null | undefined,
    toRemove = false,
  ): Promise<{ outcome: Outcome; finding: Finding }> {
    const was_currently_admitted = this.#roster.get(plugin)?.current !== undefined;
    const plan = await this.plan({ choice: { plugin, enabled: false } });
    const finding = findIn(plan, plugin);
    this.#checkDispensable(plugin, plan);
    if (toRemove) checkRemovable(finding.folder);
    await this.#choose(plugin, false, reason);
    await this.#roster.apply(plan);
    return { outcome: { was_currently_admitted, change_applied: true }, finding };
  }

  #checkDispensable(plugin: string, { findings }: Survey): void {
    const { shelf: address = "", slot: name } = this.#roster.get(plugin)?.claimant ?? {};
    const shelf = this.#host.fabric.catalogue.shelves.get(address);
    const others = findings.filter(({ admitted, slot }) => slot && admitted?.shelf.address === address);
    const leavesSlotEmpty =
      shelf?.slots.some((slot) => slot.name === name && slot.required) &&
      !others.some(({ slot }) => slot?.name === name);
    if (leavesSlotEmpty || (shelf?.required && others.length === 0)) {
      throw refusal(
        "essential_plugin",
        `the catalogue requires a plugin on ${address}${leavesSlotEmpty ? `/${name}` : ""}, and this is the last; an overlay can lift that`,
      );
    }
  }

  #choose(plugin: string, enabled: boolean, reason: string | null = null): Promise<void> {
    return this.#host.fabric.store.write((tx) => tx.put(this.#choices, { plugin, enabled, reason, at: tx.now }));
  }

  async #emptyData(plugin: string): Promise<undefined> {
    for (const folder of Object.values(dataFoldersOf(this.#host.settings, plugin))) await removeWithin(folder, []);
    return undefined;
  }

  #claimantOf(name: string): Claimant {
    const { fabric } = this.#host;
    const { shelf = "", slot = "" } = fabric.pending.claimants.get(name) ?? {};
    return { name, token: fabric.tokenOf(name), shelf, slot, shape: ShelfShape.OPEN };
  }

  /** A factory that runs sweeps for itself. */
  #sweepAbsentFactories(): void {
    const { fabric, log } = this.#host;
    for (const name of fabric.pending.subjects.page(undefined, Number.POSITIVE_INFINITY, "factory")) {
      if ((this.#roster.get(name)?.state ?? "parked") !== "parked") continue;
      forgetInstances(fabric, this.#claimantOf(name)).catch((error) =>
        log.warn({ plugin: name, cause: messageOf(error) }, "stale instances were not forgotten"),
      );
    }
  }
}

/** The bundle that has the name. */
export function findIn({ findings }: Survey, plugin: string): Finding {
  const finding =
    findings.find(({ name, manifest, shadowedBy }) => name === plugin && manifest && !shadowedBy) ??
    findings.find(({ name }) => name === plugin);
  if (finding) return finding;
  throw refusal(
    "unknown_plugin",
    `no plugin ${quote(plugin)} is installed${didYouMean(
      plugin,
      findings.map(({ name }) => name),
    )}`,
  );
}

function checkRemovable(folder: string): void {
  try {
    const stats = fs.lstatSync(folder, { throwIfNoEntry: false });
    if (stats) fs.accessSync(stats.isSymbolicLink() ? path.dirname(folder) : folder, fs.constants.W_OK);
  } catch {
    throw refusal(
      "not_admissible",
      `the steward may not remove ${folder}; disable the plugin, or remove the package that holds it`,
    );
  }
}

async function removeWithin(folder: string, spared: string[]): Promise<void> {
  const names = fs.existsSync(folder) ? await fs.promises.readdir(folder) : [];
  for (const name of names)
    if (!spared.includes(name)) await fs.promises.rm(path.join(folder, name), { recursive: true, force: true });
}

/** A link to a bundle goes, and what it points to stays. */
async function removeBundle(folder: string): Promise<void> {
  if (fs.lstatSync(folder, { throwIfNoEntry: false })?.isSymbolicLink()) return fs.promises.rm(folder);
  await removeWithin(folder, [...DATA_FOLDERS, MANIFEST_FILE]);
  await removeWithin(folder, DATA_FOLDERS);
  // It stays if it holds the plugin's data.
  await fs.promises.rmdir(folder).catch(() => {});
}
