import type { Cancel, Clock } from "../protocol/clock.ts";
import type { Action, AppointmentEntry, AppointmentSpec } from "../protocol/schemas/automation.ts";
import type { Store } from "../store/store.ts";
import { compoundKey } from "../store/table.ts";
import type { Transaction } from "../store/transaction.ts";
import { type Actions, checkAction, type Owner } from "./actions.ts";
import { type AppointmentRow, judge, replanned, reviewed, settled, withDefaults } from "./appointment-rules.ts";
import type { ClockJudge } from "./clock-trust.ts";
import { commonFields, ENTRIES, type EntryTable, isSameOrder, putEntry, STEWARD } from "./entries.ts";
import { compileSchedule } from "./schedule.ts";
import type { WakeAlarm } from "./wake-alarm.ts";

const RETRY_MS = 5000;

export interface AppointmentsParts {
  store: Store;
  clock: Clock;
  clockJudge: ClockJudge;
  actions: Actions;
  alarm: WakeAlarm;
}

/** Sends requests on a schedule. A fire is on the disk before its request goes, so no moment ever fires twice. */
export class Appointments {
  readonly #parts: AppointmentsParts;
  readonly #table: EntryTable<AppointmentRow>;
  readonly #timers = new Map<string, Cancel>();
  readonly #firing = new Set<string>();
  /** By key, when the device must be awake for it. */
  readonly #wakes = new Map<string, number>();
  /** By key, the steady time at which it was created, for as long as the wall clock cannot say when that was. */
  readonly #undated = new Map<string, number>();
  #watchedSince = 0;
  #running = false;

  constructor(parts: AppointmentsParts) {
    this.#parts = parts;
    this.#table = parts.store.table<AppointmentRow, "creator" | "ended">("appointments", ENTRIES);
    parts.clockJudge.onChange(() => this.#running && this.#replanAll());
  }

  start(): void {
    for (const { creator, id, spec, createdAt, ended } of [...this.#table.pending.all()]) {
      try {
        if (!ended) compileSchedule(spec, createdAt);
      } catch {
        // Such as a zone that this Node does not know. It must not keep the steward from starting.
        this.cancel(creator, id, STEWARD).catch(() => {});
      }
    }
    this.#running = true;
    this.#replanAll();
  }

  /** The RTC's alarm stays set: a halted board is what it is for. */
  stop(): Promise<void> {
    this.#running = false;
    for (const cancel of this.#timers.values()) cancel();
    return this.#parts.alarm.idle();
  }

  list(): AppointmentEntry[] {
    return Array.from(this.#table.committed.all(), (row) => this.#entryOf(row));
  }

  find(creator: string, id: string): AppointmentEntry | undefined {
    const row = this.#table.committed.get(compoundKey(creator, id));
    return row && this.#entryOf(row);
  }

  /** Gives the first moment. The same order again keeps the progress of one that is under way. */
  create(creator: string, given: AppointmentSpec, action: Action, owner: Owner): Promise<number | undefined> {
    const key = compoundKey(creator, given.appointment_id);
    return this.#change(key, (tx) => {
      const order = { spec: withDefaults(given), action: checkAction(action) };
      if (order.spec.must_wake_device) this.#parts.alarm.checkUsable();
      const known = this.#table.pending.get(key);
      const fresh = {
        creator,
        id: given.appointment_id,
        ...order,
        owner,
        fires: 0,
        createdAt: tx.now,
        lastMoment: known?.lastMoment,
      };
      const planned = replanned(fresh, tx.now);
      // One that has used up its fires starts over when it is asked for again, but not because its plugin restarts.
      const staysOver = known?.ended?.state === "fired" && (planned.ended || this.#parts.actions.isLoading(owner));
      const keeps = known && isSameOrder(known, order) && (!known.ended || staysOver);
      const row = keeps ? { ...known, owner } : planned;
      putEntry(tx, this.#table, row);
      if (!keeps && this.#parts.clockJudge.trust === "untrusted") this.#undated.set(key, this.#parts.clock.elapsed());
      return row.next;
    });
  }

  /** Gives whether there was one to cancel. */
  cancel(creator: string, id: string, cancelled_by: string): Promise<boolean> {
    const key = compoundKey(creator, id);
    return this.#change(key, (tx) => {
      const row = this.#table.pending.get(key);
      if (!row || row.ended) return false;
      putEntry(tx, this.#table, { ...row, next: undefined, ended: { state: "cancelled", at: tx.now } });
      tx.emit({ type: "appointment_cancelled", creator, appointment_id: id, cancelled_by });
      return true;
    });
  }

  #entryOf(row: AppointmentRow): AppointmentEntry {
    const waiting = row.approached === row.next ? "approaching" : "pending";
    const isFiring = row.ended?.state !== "cancelled" && this.#firing.has(this.#table.keyOf(row));
    const state = isFiring ? "firing" : (row.ended?.state ?? waiting);
    return { ...commonFields(row), state, next_fire_ms: row.next };
  }

  /** Whether the commit succeeds or not, the timer is then set from what is really stored. */
  #change<Result>(key: string, change: (tx: Transaction) => Result): Promise<Result> {
    return this.#parts.store.write(change).finally(() => this.#arm(key));
  }

  /** After a boot or a change of the clock. */
  #replanAll(): void {
    const { clock, clockJudge, store } = this.#parts;
    const now = clock.now();
    this.#watchedSince = now;
    for (const row of [...this.#table.pending.all()]) {
      const key = this.#table.keyOf(row);
      const planned = clockJudge.trust === "trusted" ? reviewed(this.#dated(key, row), now) : row;
      if (planned.next === row.next && planned.createdAt === row.createdAt) this.#arm(key, 0, false);
      else void store.writeUnattended((tx) => putEntry(tx, this.#table, planned)).then(() => this.#arm(key));
    }
    if (clockJudge.trust === "trusted") this.#undated.clear();
    this.#setAlarm(true);
  }

  /** What was created under a wrong clock has missed nothing from before it really existed. */
  #dated(key: string, row: AppointmentRow): AppointmentRow {
    const { clock } = this.#parts;
    const elapsed = this.#undated.get(key);
    if (elapsed === undefined || row.ended) return row;
    const createdAt = Math.round(clock.now() - (clock.elapsed() - elapsed));
    return replanned({ ...row, createdAt }, createdAt);
  }

  #arm(key: string, leastMs = 0, setsAlarm = true): void {
    const { clock, clockJudge } = this.#parts;
    const { next, approached, spec } = this.#table.pending.get(key) ?? {};
    this.#timers.get(key)?.();
    this.#timers.delete(key);
    if (!this.#running) return;
    const woke = this.#wakes.delete(key);
    if (next === undefined) this.#undated.delete(key);
    if (next !== undefined && spec && clockJudge.trust === "trusted") {
      const early = next - (spec.wake_pre_arm_ms ?? 0);
      const wake = spec.must_wake_device && early > clock.now() ? early : next;
      // The early alarm is spent once it rings, and the board may yet go to sleep: it is then set for the moment itself.
      const at = Math.min(wake, approached === next ? next : next - (spec.pre_fire_ms ?? 0));
      this.#timers.set(
        key,
        clock.after(Math.max(leastMs, at - clock.now()), () => void this.#onTimer(key)),
      );
      if (spec.must_wake_device) this.#wakes.set(key, wake);
    }
    if (setsAlarm && (woke || this.#wakes.has(key))) this.#setAlarm(false);
  }

  #setAlarm(again: boolean): void {
    let first: number | undefined;
    for (const instant of this.#wakes.values()) first = Math.min(instant, first ?? instant);
    this.#parts.alarm.set(first, again);
  }

  async #onTimer(key: string): Promise<void> {
    const { clockJudge, store } = this.#parts;
    clockJudge.check();
    if (clockJudge.trust !== "trusted") return;
    try {
      const fire = await store.write((tx) => this.#advance(tx, key));
      this.#arm(key);
      if (fire) void this.#fire(key, fire.row, fire.moment);
    } catch {
      // What cannot be recorded must not fire. The store has logged why.
      this.#arm(key, RETRY_MS);
    }
  }

  #advance(tx: Transaction, key: string): { row: AppointmentRow; moment: number } | undefined {
    const row = this.#table.pending.get(key);
    if (row?.next === undefined) return undefined;
    const { next, creator, id: appointment_id } = row;
    if (tx.now < next) {
      if (row.approached === next || tx.now < next - (row.spec.pre_fire_ms ?? 0)) return undefined;
      putEntry(tx, this.#table, { ...row, approached: next });
      tx.emit({
        type: "appointment_approaching",
        creator,
        appointment_id,
        scheduled_for_ms: next,
        fires_in_ms: next - tx.now,
      });
      return undefined;
    }
    const verdict = judge(row, next, tx.now, this.#watchedSince);
    const after = settled(row, verdict, tx.now);
    putEntry(tx, this.#table, after);
    const { moment, missed: reason } = verdict;
    if (reason) tx.emit({ type: "appointment_missed", creator, appointment_id, scheduled_for_ms: next, reason });
    return moment === undefined ? undefined : { row: after, moment };
  }

  async #fire(
    key: string,
    { creator, id: appointment_id, action, owner, lastFiredAt = 0 }: AppointmentRow,
    moment: number,
  ): Promise<void> {
    this.#firing.add(key);
    const dispatch_outcome = await this.#parts.actions.perform(action, owner, { creator, appointment_id });
    this.#firing.delete(key);
    await this.#parts.store.emit({
      type: "appointment_fired",
      creator,
      appointment_id,
      scheduled_for_ms: moment,
      fired_at_ms: lastFiredAt,
      dispatch_outcome,
    });
  }
}
