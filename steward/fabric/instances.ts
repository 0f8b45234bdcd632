import type { Cancel, Clock } from "../protocol/clock.ts";
import { refusal } from "../protocol/errors.ts";
import type { Addressing } from "../protocol/schemas/shared.ts";
import { quote } from "../protocol/suggest.ts";
import type { Change, Claimant, Fabric } from "./fabric.ts";
import { findSubject } from "./lookup.ts";
import { createSubject, retractAddressing } from "./subjects.ts";
import { INSTANCE_SCHEME, type SubjectRow } from "./tables.ts";

export interface FactoryTerms {
  maxInstances: number;
  /** 0: an instance lasts until it is retracted. */
  lifetimeMs: number;
  /** 0: instances of earlier runs are kept for one lifetime, or for good if they have none. */
  graceMs: number;
}

const addressingOf = (plugin: string, instanceId: string): Addressing => ({
  scheme: INSTANCE_SCHEME,
  value: `${plugin}/${instanceId}`,
});

/** Several, once instances have been merged. */
const instanceIdsOf = ({ claims }: SubjectRow, plugin: string): string[] =>
  claims.flatMap((claim) =>
    claim.scheme === INSTANCE_SCHEME && claim.plugin === plugin ? claim.value.slice(plugin.length + 1) : [],
  );

/** The id that a factory knows a subject by, if it is one of its instances. */
export const instanceIdOf = (subject: SubjectRow, plugin: string): string | undefined =>
  instanceIdsOf(subject, plugin)[0];

export const storedInstancesOf = (fabric: Fabric, plugin: string): string[] =>
  fabric.pending.subjects.find("factory", plugin).flatMap((subject) => instanceIdsOf(subject, plugin));

/** A factory's instances during one run of its process. An instance keeps its subject from run to run. */
export class Instances {
  readonly #fabric: Fabric;
  readonly #clock: Clock;
  readonly #factory: Claimant;
  readonly #terms: FactoryTerms;
  /** Those announced in this run, each with the end of its lifetime. */
  readonly #announced = new Map<string, Cancel | undefined>();
  #cancelSweep: Cancel | undefined;

  constructor(fabric: Fabric, clock: Clock, factory: Claimant, terms: FactoryTerms) {
    this.#fabric = fabric;
    this.#clock = clock;
    this.#factory = factory;
    this.#terms = terms;
  }

  /** Announcing again renews an instance that has a lifetime, and is refused for one that has none. */
  announce(instanceId: string, payloadBytes: number): Promise<void> {
    const { maxInstances, lifetimeMs } = this.#terms;
    return this.#fabric.write(this.#factory, (change) => {
      const { tx, pending, by } = change;
      const known = findSubject(pending, addressingOf(by.name, instanceId));
      const renewing = known !== undefined && this.#announced.has(instanceId);
      if (renewing && lifetimeMs === 0)
        throw refusal("duplicate_instance", `the instance ${quote(instanceId)} is announced already`);
      if (!renewing) {
        if (this.#announced.size >= maxInstances) this.#dropUnstored();
        if (this.#announced.size >= maxInstances) {
          throw refusal("limit_exceeded", `the manifest allows ${maxInstances} instances`, { limit: "max_instances" });
        }
        const { id } = known ?? createSubject(change, by.shelf, [addressingOf(by.name, instanceId)]);
        tx.emit({
          type: "factory_instance_announced",
          claimant_token: by.token,
          instance_id: instanceId,
          canonical_id: id,
          shelf: by.shelf,
          payload_bytes: payloadBytes,
        });
      }
      this.#announced.get(instanceId)?.();
      this.#announced.set(
        instanceId,
        lifetimeMs > 0 ? this.#clock.after(lifetimeMs, () => this.#expire([instanceId])) : undefined,
      );
    });
  }

  retract(instanceId: string): Promise<void> {
    return this.#fabric.write(this.#factory, (change) => {
      if (!this.#remove(change, instanceId))
        throw refusal("unknown_instance", `there is no instance ${quote(instanceId)}`);
    });
  }

  /** Call once the factory has loaded: instances of earlier runs that it does not announce in time are forgotten. */
  startGrace(): void {
    const waitMs = this.#terms.graceMs || this.#terms.lifetimeMs;
    if (waitMs === 0) return;
    this.#cancelSweep = this.#clock.after(waitMs, () => {
      const stored = storedInstancesOf(this.#fabric, this.#factory.name);
      this.#expire(stored.filter((instanceId) => !this.#announced.has(instanceId)));
    });
  }

  stop(): void {
    this.#cancelSweep?.();
    for (const cancel of this.#announced.values()) cancel?.();
  }

  /** A failed commit or a forced retraction leaves an id here that has no subject. */
  #dropUnstored(): void {
    for (const instanceId of this.#announced.keys()) {
      if (!findSubject(this.#fabric.pending, addressingOf(this.#factory.name, instanceId))) this.#forget(instanceId);
    }
  }

  #forget(instanceId: string): void {
    this.#announced.get(instanceId)?.();
    this.#announced.delete(instanceId);
  }

  #expire(instanceIds: string[]): void {
    void this.#fabric.store.writeUnattended((tx) => {
      for (const instanceId of instanceIds) this.#remove(this.#fabric.changeBy(this.#factory, tx), instanceId);
    });
  }

  #remove(change: Change, instanceId: string): boolean {
    this.#forget(instanceId);
    return removeInstance(change, instanceId);
  }
}

export function removeInstance(change: Change, instanceId: string): boolean {
  const { tx, pending, by } = change;
  const addressing = addressingOf(by.name, instanceId);
  const subject = findSubject(pending, addressing);
  if (!subject) return false;
  tx.emit({
    type: "factory_instance_retracted",
    claimant_token: by.token,
    instance_id: instanceId,
    canonical_id: subject.id,
    shelf: by.shelf,
  });
  retractAddressing(change, addressing);
  return true;
}
