import { followAliases } from "../fabric/aliases.ts";
import type { Fabric } from "../fabric/fabric.ts";
import { mergeFacets } from "../fabric/facets.ts";
import type { Cancel, Clock } from "../protocol/clock.ts";
import { refusal } from "../protocol/errors.ts";
import type { Action, WatchEntry, WatchSpec } from "../protocol/schemas/automation.ts";
import type { Happening, NewHappening } from "../protocol/schemas/happenings.ts";
import { STATE_FACET } from "../protocol/vocabulary.ts";
import { compoundKey } from "../store/table.ts";
import type { Transaction } from "../store/transaction.ts";
import { type Actions, checkAction, type Owner } from "./actions.ts";
import { type Chain, Chains } from "./chains.ts";
import { Condition } from "./condition.ts";
import { commonFields, ENTRIES, type EntryTable, isSameOrder, putEntry, STEWARD } from "./entries.ts";
import { LiveWatch, type WatchEffects, type WatchRow } from "./live-watch.ts";
import { PatternBudget } from "./pattern-budget.ts";
import { WatchIndex } from "./watch-index.ts";

const LEAST_COOLDOWN_MS = 1000;

const named = ({ row }: LiveWatch) => ({ creator: row.creator, watch_id: row.id });

/** Sends requests when conditions are met. Watches see only committed happenings, and a fire is stored before it goes. */
export class Watches {
  readonly #fabric: Fabric;
  readonly #actions: Actions;
  readonly #table: EntryTable<WatchRow>;
  readonly #live = new Map<string, LiveWatch>();
  readonly #index = new WatchIndex();
  readonly #chains = new Chains();
  readonly #effects: WatchEffects;
  #stopListening: Cancel | undefined;

  constructor(fabric: Fabric, clock: Clock, actions: Actions) {
    const { store } = fabric;
    this.#fabric = fabric;
    this.#actions = actions;
    this.#table = store.table<WatchRow, "creator" | "ended">("watches", ENTRIES);
    this.#effects = {
      clock,
      patternBudget: new PatternBudget(clock),
      // Null for a facet that is not set, as its happenings have it.
      currentValue: ({ subject, facet }) =>
        fabric.committed.subjects.get(subject) &&
        (mergeFacets(fabric, fabric.committed.facets.find("subject", subject)).get(facet) ?? null),
      remember: (watch) => void store.writeUnattended((tx) => this.#update(tx, watch, 0)),
      fire: (watch, chain) => void this.#fire(watch, chain),
      miss: (watch, reason, chain) =>
        this.#tell(watch, chain, { type: "watch_missed", ...named(watch), suppressed_at_ms: clock.now(), reason }),
      throttled: (watch, dropped, chain) =>
        this.#tell(watch, chain, { type: "watch_evaluation_throttled", ...named(watch), dropped }),
    };
  }

  start(): void {
    this.#stopListening = this.#fabric.store.onCommit((entries) => {
      if (this.#live.size > 0) for (const { happening } of entries) this.#hear(happening);
    });
    for (const row of this.#table.committed.all()) {
      try {
        if (!row.ended) this.#activate(row, new Condition(row.spec.condition, this.#fabric.tokenOf));
      } catch {
        // Stored under other limits. It must not keep the steward from starting.
        this.cancel(row.creator, row.id, STEWARD).catch(() => {});
      }
    }
  }

  stop(): void {
    this.#stopListening?.();
    this.#stopListening = undefined;
    for (const key of this.#live.keys()) this.#deactivate(key);
  }

  list(): WatchEntry[] {
    return Array.from(this.#table.committed.all(), (row) => this.#entryOf(row));
  }

  find(creator: string, id: string): WatchEntry | undefined {
    const row = this.#table.committed.get(compoundKey(creator, id));
    return row && this.#entryOf(row);
  }

  /** The same order again keeps the count and the edge of one that is under way. */
  async create(creator: string, given: WatchSpec, action: Action, owner: Owner): Promise<void> {
    const order = {
      spec: { ...given, trigger: given.trigger ?? { kind: "edge" as const } },
      action: checkAction(action),
    };
    if (order.spec.trigger.kind === "level" && order.spec.trigger.cooldown_ms < LEAST_COOLDOWN_MS) {
      throw refusal("bad_spec", `spec.trigger.cooldown_ms must be at least ${LEAST_COOLDOWN_MS}`);
    }
    const condition = new Condition(given.condition, this.#fabric.tokenOf);
    const row = await this.#fabric.store.write((tx) => {
      const known = this.#table.pending.get(compoundKey(creator, given.watch_id));
      const stored =
        known && !known.ended && isSameOrder(known, order)
          ? { ...known, owner }
          : { creator, id: given.watch_id, ...order, owner, fires: 0 };
      putEntry(tx, this.#table, stored);
      return stored;
    });
    if (this.#stopListening && this.#live.get(this.#table.keyOf(row))?.row.spec !== row.spec)
      this.#activate(row, condition);
  }

  /** Gives whether there was one to cancel. */
  async cancel(creator: string, id: string, cancelled_by: string): Promise<boolean> {
    const key = compoundKey(creator, id);
    const cancelled = await this.#fabric.store.write((tx) => {
      const row = this.#table.pending.get(key);
      if (!row || row.ended) return false;
      putEntry(tx, this.#table, { ...row, ended: { state: "cancelled", at: tx.now } });
      tx.emit({ type: "watch_cancelled", creator, watch_id: id, cancelled_by });
      return true;
    });
    if (cancelled) this.#deactivate(key);
    return cancelled;
  }

  #entryOf(row: WatchRow): WatchEntry {
    return {
      ...commonFields(row),
      state: row.ended?.state ?? (this.#live.get(this.#table.keyOf(row))?.isWaitingOut ? "matched" : "pending"),
    };
  }

  #activate(row: WatchRow, condition: Condition): void {
    const watch = new LiveWatch(this.#table.keyOf(row), row, condition, this.#effects);
    this.#deactivate(watch.key);
    this.#live.set(watch.key, watch);
    this.#aim(watch);
    watch.start();
  }

  #deactivate(key: string): void {
    const watch = this.#live.get(key);
    if (!watch) return;
    watch.stop();
    this.#index.remove(watch);
    this.#live.delete(key);
  }

  /** A watch follows its subject through merges and migrations. */
  #aim(watch: LiveWatch): void {
    this.#index.remove(watch);
    for (const term of watch.condition.terms)
      term.subject = followAliases(this.#fabric.committed, term.subject).terminal?.id ?? term.subject;
    this.#index.add(watch);
  }

  #hear(happening: Happening): void {
    const update = updateIn(happening);
    for (const watch of this.#index.concerning(happening.type, update?.subject) ?? [])
      watch.hear(happening, this.#chains.of(happening), update);
    if (update) return;
    for (const watch of retiredBy(happening).flatMap((id) => this.#index.onSubject(id))) {
      this.#aim(watch);
      watch.catchUp();
    }
  }

  /** Gives nothing for a watch that has been cancelled or replaced meanwhile. */
  #update(tx: Transaction, watch: LiveWatch, fires: number): WatchRow | undefined {
    const known = this.#table.pending.get(watch.key);
    if (!known || known.ended || known.spec !== watch.row.spec) return undefined;
    const row = { ...known, latch: watch.latch, fires: known.fires + fires, ...(fires > 0 && { lastFiredAt: tx.now }) };
    tx.put(this.#table, row);
    return row;
  }

  async #fire(watch: LiveWatch, chain: Chain): Promise<void> {
    // What cannot be recorded must not fire. The store has logged why.
    const row = await this.#fabric.store.write((tx) => this.#update(tx, watch, 1)).catch(() => undefined);
    if (!row) return;
    let endRelay: Cancel | undefined;
    const dispatch_outcome = await this.#actions.perform(row.action, row.owner, named(watch), (tokens) => {
      endRelay ??= this.#chains.relay(chain, watch.key, tokens);
    });
    // Once this is committed, so is all that the plugin did before it answered.
    await this.#tell(watch, chain, {
      type: "watch_fired",
      ...named(watch),
      fired_at_ms: row.lastFiredAt ?? 0,
      dispatch_outcome,
    });
    endRelay?.();
  }

  #tell(watch: LiveWatch, chain: Chain, happening: NewHappening): Promise<void> {
    this.#chains.extend(chain, watch.key, happening);
    return this.#fabric.store.emit(happening);
  }
}

function updateIn(happening: Happening): { subject: string; facet: string; value: unknown } | undefined {
  if (happening.type === "subject_state_changed")
    return { subject: happening.canonical_id, facet: STATE_FACET, value: happening.new_state };
  if (happening.type === "subject_facet_changed")
    return { subject: happening.canonical_id, facet: happening.facet, value: happening.new_value };
  return undefined;
}

function retiredBy(happening: Happening): string[] {
  if (happening.type === "subject_merged") return happening.source_ids;
  if (happening.type === "subject_split") return [happening.source_id];
  if (happening.type === "subject_migrated") return [happening.old_id];
  return happening.type === "subject_forgotten" ? [happening.canonical_id] : [];
}
