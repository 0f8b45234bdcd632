import crypto from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Catalogue } from "../catalogue/catalogue.ts";
import { ShelfShape } from "../catalogue/shapes.ts";
import type { Clock } from "../protocol/clock.ts";
import { messageOf, refusal } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Log } from "../protocol/log.ts";
import type { GrammarOrphan, MigrationReport } from "../protocol/schemas/automation.ts";
import type { OpParams } from "../protocol/schemas/ops.ts";
import { Serial } from "../protocol/serial.ts";
import { quote } from "../protocol/suggest.ts";
import type { Table } from "../store/table.ts";
import type { Transaction } from "../store/transaction.ts";
import type { Change, Claimant, Fabric } from "./fabric.ts";
import { compileStrategy, type Router } from "./migration-strategy.ts";
import { mintId } from "./subjects.ts";
import { Succession } from "./succession.ts";
import { INSTANCE_SCHEME, type SubjectRow } from "./tables.ts";

type Order = OpParams<"migrate_grammar_orphans">;

/** Committed with each batch, so that a migration goes on from where a power cut left it. */
interface Progress {
  order: Order;
  completed: number;
  batches: number;
}

export type OrphanRow = GrammarOrphan & { progress?: Progress };

export const ORPHANS = { keyOf: (row: OrphanRow) => row.subject_type };

const DEFAULT_BATCH_SIZE = 100;
const SAMPLE_SIZE = 3;

/** Looks after stored subjects whose type the catalogue no longer declares. They stay readable until they are migrated. */
export class Grammar {
  readonly #fabric: Fabric;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #table: Table<OrphanRow>;
  readonly #migrations = new Serial();
  readonly #operator: Claimant;
  #stopping = false;

  constructor(fabric: Fabric, clock: Clock, log: Log) {
    this.#fabric = fabric;
    this.#clock = clock;
    this.#log = log;
    this.#table = fabric.store.table("orphans", ORPHANS);
    this.#operator = {
      name: "operator",
      token: fabric.tokenOf("operator"),
      shelf: "",
      slot: "",
      shape: ShelfShape.OPEN,
    };
  }

  list(): GrammarOrphan[] {
    const counts = countOrphans(this.#fabric.committed.subjects.all(), this.#fabric.catalogue);
    return Array.from(this.#table.committed.all(), ({ progress: _, ...entry }) => {
      const count = counts.get(entry.subject_type) ?? 0;
      // Their plugins may have retracted them since the last review.
      return { ...entry, count, status: count === 0 && entry.status === "pending" ? "resolved" : entry.status };
    });
  }

  /** Call when a catalogue comes into force. */
  review(tx: Transaction, catalogue: Catalogue): void {
    const counts = countOrphans(this.#fabric.pending.subjects.all(), catalogue);
    for (const { progress: _, ...row } of [...this.#table.pending.all()]) {
      if (counts.has(row.subject_type) || isOver(row)) continue;
      tx.put(this.#table, {
        ...row,
        count: 0,
        status: catalogue.subjectTypes.has(row.subject_type) ? "recovered" : "resolved",
      });
    }
    for (const [subject_type, count] of counts) {
      const earlier = this.#table.pending.get(subject_type);
      // What was decided of earlier orphans says nothing of these.
      const known = earlier && !isOver(earlier) ? earlier : undefined;
      const status = known?.status ?? "pending";
      const row = {
        first_observed_at_ms: tx.now,
        ...known,
        subject_type,
        last_observed_at_ms: tx.now,
        count,
        status,
      } as const;
      tx.put(this.#table, row);
      if (status !== "accepted")
        tx.emit({
          type: "subject_grammar_orphan",
          subject_type,
          count,
          first_observed_at_ms: row.first_observed_at_ms,
        });
    }
  }

  /** Gives whether this changed anything. */
  accept(subject_type: string, reason: string): Promise<boolean> {
    return this.#migrations.run(() =>
      this.#fabric.store.write((tx) => {
        const { progress: _, ...row } = this.#table.pending.get(subject_type) ?? { status: undefined };
        if (row.status === "accepted") return false;
        if (row.status !== "pending" && row.status !== "migrating")
          throw refusal("not_found", `no subject of the type ${quote(subject_type)} is an orphan`);
        tx.put(this.#table, { ...row, status: "accepted", accepted_reason: reason, accepted_at_ms: tx.now });
        tx.emit({ type: "grammar_orphans_accepted", subject_type, reason });
        return true;
      }),
    );
  }

  migrate({ from_type, strategy, dry_run, batch_size, max_subjects, reason }: Order): Promise<MigrationReport> {
    const order = { from_type, strategy, dry_run, batch_size, max_subjects, reason };
    return this.#migrations.run(() =>
      this.#carryOut(`mig_${crypto.randomBytes(16).toString("hex")}`, { order, completed: 0, batches: 0 }),
    );
  }

  resumeMigrations(): void {
    for (const { progress, migration_id, subject_type } of this.#table.committed.all()) {
      if (!progress || !migration_id) continue;
      this.#migrations
        .run(() => this.#carryOut(migration_id, progress))
        .catch(
          (error) =>
            this.#stopping || this.#log.error({ subject_type, cause: messageOf(error) }, "a migration could not go on"),
        );
    }
  }

  stop(): Promise<void> {
    this.#stopping = true;
    return this.#migrations.idle();
  }

  #routerFor({ from_type, strategy }: Order): Router {
    if (this.#stopping)
      throw refusal("store_failed", "the steward is stopping; the migration goes on when it starts again");
    // A reload reviews the orphans one commit before its catalogue is in force.
    if (
      this.#fabric.catalogue.subjectTypes.has(from_type) ||
      this.#table.pending.get(from_type)?.status === "recovered"
    )
      throw refusal("not_an_orphan", `from_type: the catalogue declares ${quote(from_type)}`);
    return compileStrategy(this.#fabric, strategy);
  }

  #orphansOf(type: string): SubjectRow[] {
    const { pending, catalogue } = this.#fabric;
    return [...pending.subjects.all()].filter((subject) => subject.type === type && isOrphan(subject, catalogue));
  }

  async #carryOut(migration_id: string, progress: Progress): Promise<MigrationReport> {
    const { order } = progress;
    const started = this.#clock.elapsed();
    const orphans = this.#orphansOf(order.from_type);
    const plan = await this.#plan(
      orphans,
      this.#routerFor(order),
      (order.max_subjects ?? Number.POSITIVE_INFINITY) - progress.completed,
    );
    const ids = [...plan.keys()];
    const size = Math.min(Math.max(order.batch_size ?? DEFAULT_BATCH_SIZE, 1), LIMITS.pageSize);
    for (let start = 0; start < ids.length && !order.dry_run; start += size) {
      // The catalogue may have been reloaded since the last batch.
      this.#routerFor(order);
      const remaining = Math.max(0, ids.length - start - size);
      await this.#fabric.write(this.#operator, (change) => {
        for (const id of ids.slice(start, start + size))
          if (!migrateSubject(change, id, plan.get(id) as string, migration_id, order.reason)) plan.delete(id);
        const batch_index = progress.batches + start / size;
        const completed = progress.completed + plan.size - remaining;
        const next = remaining > 0 ? { order, completed, batches: batch_index + 1 } : undefined;
        // A merge or a split may have made orphans that the plan does not know.
        const left = next ? orphans.length - ids.length + remaining : this.#orphansOf(order.from_type).length;
        this.#recordProgress(change.tx, order.from_type, migration_id, next, left);
        change.tx.emit({
          type: "grammar_migration_progress",
          migration_id,
          from_type: order.from_type,
          completed,
          remaining,
          batch_index,
        });
      });
    }
    if (ids.length === 0 && progress.batches > 0)
      await this.#fabric.store.write((tx) =>
        this.#recordProgress(tx, order.from_type, migration_id, undefined, orphans.length),
      );
    return {
      migration_id,
      from_type: order.from_type,
      ...summaryOf(plan, orphans.length),
      duration_ms: Math.round(this.#clock.elapsed() - started),
      dry_run: order.dry_run ?? false,
    };
  }

  /** By id, the type that each subject is to get. */
  async #plan(orphans: SubjectRow[], route: Router, most: number): Promise<Map<string, string>> {
    const plan = new Map<string, string>();
    for (const [index, subject] of orphans.entries()) {
      if (plan.size >= most) break;
      const type = route(subject);
      if (type) plan.set(subject.id, type);
      if (index % DEFAULT_BATCH_SIZE === 0) await nextTurn();
    }
    return plan;
  }

  #recordProgress(
    tx: Transaction,
    subject_type: string,
    migration_id: string,
    progress: Progress | undefined,
    count: number,
  ): void {
    const known = this.#table.pending.get(subject_type);
    const statusOfRest = known?.accepted_at_ms === undefined ? "pending" : "accepted";
    const status = progress ? "migrating" : count > 0 ? statusOfRest : "resolved";
    tx.put(this.#table, {
      first_observed_at_ms: tx.now,
      ...known,
      subject_type,
      last_observed_at_ms: tx.now,
      count,
      status,
      migration_id,
      progress,
    });
  }
}

const isOver = ({ status }: GrammarOrphan): boolean => status === "resolved" || status === "recovered";

/** An instance's type is its factory's shelf, which no catalogue declares as a type. */
const isOrphan = ({ type, claims }: SubjectRow, catalogue: Catalogue): boolean =>
  !catalogue.subjectTypes.has(type) && !claims.some((claim) => claim.scheme === INSTANCE_SCHEME);

function countOrphans(subjects: Iterable<SubjectRow>, catalogue: Catalogue): Map<string, number> {
  const counts = new Map<string, number>();
  for (const subject of subjects)
    if (isOrphan(subject, catalogue)) counts.set(subject.type, (counts.get(subject.type) ?? 0) + 1);
  return counts;
}

/** Gives false for a subject that has gone since the plan was made. */
function migrateSubject(
  change: Change,
  old_id: string,
  to_type: string,
  migration_id: string,
  reason?: string | null,
): boolean {
  const old = change.pending.subjects.get(old_id);
  if (!old) return false;
  const heir = { ...old, id: mintId(), type: to_type, modified: change.tx.now };
  const succession = new Succession(change, [old], [heir], "type_migrated", reason);
  change.tx.emit({ type: "subject_migrated", old_id, new_id: heir.id, from_type: old.type, to_type, migration_id });
  succession.reviewConflicts();
  return true;
}

function summaryOf(plan: Map<string, string>, orphans: number) {
  const ids = [...plan.keys()];
  const counts = new Map<string, number>();
  for (const type of plan.values()) counts.set(type, (counts.get(type) ?? 0) + 1);
  return {
    migrated_count: plan.size,
    unmigrated_count: orphans - plan.size,
    target_type_breakdown: Array.from(counts, ([to_type, count]) => ({ to_type, count })),
    sample_first: ids.slice(0, SAMPLE_SIZE),
    sample_last: ids.slice(Math.max(SAMPLE_SIZE, ids.length - SAMPLE_SIZE)),
  };
}
