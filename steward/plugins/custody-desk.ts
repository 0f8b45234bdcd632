import {
  checkRoomForCustody,
  findCustody,
  recordFailure,
  recordReleased,
  recordReport,
  recordTaken,
} from "../fabric/custodies.ts";
import type { Change } from "../fabric/fabric.ts";
import type { CustodyRow } from "../fabric/tables.ts";
import { refusal, StewardError } from "../protocol/errors.ts";
import type { Manifest } from "../protocol/formats/manifest.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Handle, Health } from "../protocol/schemas/shared.ts";
import { quote } from "../protocol/suggest.ts";
import type { Run } from "./run.ts";

export type WardenTerms = NonNullable<Manifest["capabilities"]["warden"]>;

/** Taking and releasing have no budget in the manifest, and may have hardware to start or stop. */
const LEAST_HANDOVER_MS = 10_000;
/** An answer to `take_custody` that comes within this time after its budget is still heard, and undone. */
const LATE_ANSWER_MS = 600_000;

export const handoverBudgetOf = (terms: WardenTerms): number =>
  Math.max(terms.course_correction_budget_ms, LEAST_HANDOVER_MS);

/** Keeps the ledger in step with one run of a warden. */
export class CustodyDesk {
  readonly #run: Run;
  #taking = 0;
  /** What the warden has said of custodies whose `take_custody` it has yet to answer. */
  readonly #early = new Map<string, { report: CustodyRow["report"]; ended?: true }>();

  constructor(run: Run) {
    this.#run = run;
  }

  get terms(): WardenTerms {
    return this.#run.plugin.manifest.capabilities.warden as WardenTerms;
  }

  take(custody_type: string, payload: string, subject?: string): Promise<Handle> {
    const { host, link, claimant } = this.#run;
    const budgetMs = handoverBudgetOf(this.terms);
    return new Promise((resolve, reject) => {
      checkRoomForCustody(host.fabric.pending, claimant.name, this.#taking);
      let overdue = false;
      const cancel = host.clock.after(budgetMs, () => {
        overdue = true;
        reject(
          refusal(
            "budget_exceeded",
            `the plugin on ${claimant.shelf} did not answer take_custody within ${budgetMs} ms`,
            { budget_ms: budgetMs },
          ),
        );
      });
      this.#taking++;
      link
        .call("take_custody", { custody_type, payload, deadline_ms: budgetMs, subject }, budgetMs + LATE_ANSWER_MS)
        .then(({ handle }) => {
          cancel();
          return overdue ? this.#disown(handle) : this.#record(handle, custody_type).then(resolve);
        })
        .catch(reject)
        .finally(() => {
          cancel();
          if (--this.#taking === 0) this.#early.clear();
        });
    });
  }

  async #record({ id, started_at }: Handle, type: string): Promise<Handle> {
    const handle = { id, started_at };
    const early = this.#early.get(id);
    this.#early.delete(id);
    try {
      if (this.#run.link.closed)
        throw refusal("plugin_down", `the plugin on ${this.#run.claimant.shelf} stopped as it took the custody`);
      await this.#write((change) => {
        recordTaken(change, handle, type, early?.report ?? null);
        if (early?.ended) recordReleased(change, id);
      });
      return handle;
    } catch (error) {
      this.#disown(handle);
      throw error;
    }
  }

  /** The client was told that the custody failed, so the warden must not go on holding it. */
  #disown(handle: Handle): void {
    this.#run.link.call("release_custody", { handle }, handoverBudgetOf(this.terms)).catch(() => {});
  }

  /** With `fastBudgetMs` it goes ahead of whatever else waits for the warden. */
  async correct(handle: Handle, correction_type: string, payload: string, fastBudgetMs?: number): Promise<void> {
    const budgetMs = fastBudgetMs ?? this.terms.course_correction_budget_ms;
    try {
      await this.#run.link.call(
        "course_correct",
        { handle, correction_type, payload },
        budgetMs,
        fastBudgetMs !== undefined,
      );
    } catch (error) {
      // A correction that was never sent says nothing of the custody.
      if (error instanceof StewardError && error.subclass !== "limit_exceeded") {
        const kind = this.terms.custody_failure_mode === "abort" ? "aborted" : "degraded";
        // The plugin's own words go to the caller alone: every client reads the ledger.
        const reason = `the correction ${quote(correction_type)} ${error.subclass === "budget_exceeded" ? `took more than ${budgetMs} ms` : `failed (${error.class})`}`;
        await this.#write((change) => recordFailure(change, handle.id, kind, reason)).catch(() => {});
      }
      throw error;
    }
  }

  async release(handle: Handle): Promise<void> {
    const { link, host, claimant } = this.#run;
    await link.call("release_custody", { handle }, handoverBudgetOf(this.terms)).catch((error) => {
      // A warden may have dropped a custody by itself; it must still be able to leave the ledger.
      const custody = findCustody(host.fabric.pending, claimant.name, handle.id);
      const isGone = error instanceof StewardError && error.subclass === "unknown_custody";
      if (!custody || (custody.state.kind !== "aborted" && !isGone)) throw error;
    });
    await this.#write((change) => recordReleased(change, handle.id));
  }

  report({ id }: Handle, payload: string, health: Health): Promise<void> {
    return this.#write((change) => {
      const custody = this.#held(change, id);
      if (!custody) this.#early.set(id, { ...this.#early.get(id), report: { payload, health, at: change.tx.now } });
      recordReport(change, custody, id, payload, health);
    });
  }

  end({ id }: Handle): Promise<void> {
    return this.#write((change) => {
      if (this.#held(change, id)) recordReleased(change, id);
      else this.#early.set(id, { report: this.#early.get(id)?.report ?? null, ended: true });
    });
  }

  /** Gives nothing for a custody that may be about to be recorded, and throws for one that cannot be. */
  #held({ pending, by }: Change, id: string): CustodyRow | undefined {
    const custody = findCustody(pending, by.name, id);
    if (custody && !custody.lost) return custody;
    if (this.#taking > 0 && this.#early.size < LIMITS.custodiesPerWarden) return undefined;
    throw refusal("unknown_custody", `the warden holds no custody ${quote(id)}`);
  }

  #write(change: (change: Change) => void): Promise<void> {
    return this.#run.host.fabric.write(this.#run.claimant, change);
  }
}
