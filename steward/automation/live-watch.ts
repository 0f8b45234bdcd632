import type { Cancel, Clock } from "../protocol/clock.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { WatchSpec } from "../protocol/schemas/automation.ts";
import type { Happening } from "../protocol/schemas/happenings.ts";
import { type Chain, isLoop, NO_CHAIN } from "./chains.ts";
import type { Condition, StateTerm } from "./condition.ts";
import type { Entry } from "./entries.ts";
import type { PatternBudget } from "./pattern-budget.ts";

/** What a watch must remember across a restart, so as not to fire again for the same edge. */
export interface Latch {
  matched: boolean;
  /** For each state term: 0 if it does not hold, 1 if it does, 2 if it has for long enough. */
  terms: number[];
}

export interface WatchRow extends Entry<WatchSpec> {
  /** Absent until the watch is first evaluated. */
  latch?: Latch;
}

export type Miss = Happening<"watch_missed">["reason"];

export interface WatchEffects {
  clock: Clock;
  patternBudget: PatternBudget;
  currentValue(term: StateTerm): unknown;
  remember(watch: LiveWatch): void;
  fire(watch: LiveWatch, chain: Chain): void;
  miss(watch: LiveWatch, reason: Miss, chain: Chain): void;
  throttled(watch: LiveWatch, dropped: number, chain: Chain): void;
}

const SECOND_MS = 1000;

/** This much matching of patterns counts as one more evaluation. */
const STEPS_PER_EVALUATION = 1000;

/** One watch while the steward runs: its terms, its edge, and the bounds on how often it is evaluated and fires. */
export class LiveWatch {
  readonly key: string;
  readonly row: WatchRow;
  readonly condition: Condition;
  readonly #effects: WatchEffects;
  #timers: Map<StateTerm | "throttle", Cancel> | undefined;
  #matched: boolean;
  #remembered: string;
  #firedAt = Number.NEGATIVE_INFINITY;
  #credit: number = LIMITS.watchFiresInABurst;
  #reportedAt = Number.NEGATIVE_INFINITY;
  #second = Number.NEGATIVE_INFINITY;
  #evaluations = 0;
  #dropped = 0;

  constructor(key: string, row: WatchRow, condition: Condition, effects: WatchEffects) {
    this.key = key;
    this.row = row;
    this.condition = condition;
    this.#effects = effects;
    this.#matched = row.latch?.matched ?? false;
    for (const [index, term] of condition.terms.entries()) {
      const standing = row.latch?.terms[index] ?? 0;
      [term.holds, term.ripe] = [standing > 0, standing > 1];
    }
    this.#remembered = JSON.stringify(row.latch);
    const sinceFired = effects.clock.now() - (row.lastFiredAt ?? Number.NEGATIVE_INFINITY);
    if (sinceFired >= 0) this.#firedAt = effects.clock.elapsed() - sinceFired;
  }

  get latch(): Latch {
    return {
      matched: this.#matched,
      terms: this.condition.terms.map(({ holds, ripe }) => Number(holds) + Number(ripe)),
    };
  }

  get isWaitingOut(): boolean {
    return this.condition.terms.some(({ holds, ripe }) => holds && !ripe);
  }

  /**
   * Reads the present state. As in evo, a new watch whose condition holds already waits for the next update. An old one
   * fires now if its edge came just before a power cut.
   */
  start(): void {
    const before = this.condition.evaluate(undefined);
    this.#readAll();
    if (this.row.latch && this.condition.evaluate(undefined) !== before) this.#decide(undefined, NO_CHAIN);
    else if (this.condition.terms.length > 0) this.#remember();
  }

  stop(): void {
    for (const cancel of this.#timers?.values() ?? []) cancel();
  }

  /** `update` is the new value of a facet, if the happening tells of one. */
  hear(happening: Happening, chain: Chain, update?: { subject: string; facet: string; value: unknown }): void {
    const terms = update
      ? this.condition.terms.filter((term) => term.subject === update.subject && term.facet === update.facet)
      : [];
    const isHeard = terms.length > 0 || this.condition.hearsAll || this.condition.types.has(happening.type);
    if (!isHeard || !this.#mayEvaluate(chain)) return;
    for (const term of terms) this.#set(term, update?.value);
    this.#decide(happening, chain);
  }

  /** For when the values may have changed with no update heard. */
  catchUp(): void {
    const before = JSON.stringify(this.latch);
    this.#readAll();
    if (JSON.stringify(this.latch) !== before) this.#decide(undefined, NO_CHAIN);
  }

  #readAll(): void {
    for (const term of this.condition.terms) this.#set(term, this.#effects.currentValue(term));
  }

  #test(term: StateTerm, value: unknown): boolean {
    const { patterns } = this.condition;
    const before = patterns.steps;
    const holds = term.test(value, term.holds);
    if (patterns.steps > before) this.#effects.patternBudget.charge(patterns.steps - before);
    return holds;
  }

  #set(term: StateTerm, value: unknown): void {
    term.holds = this.#test(term, value);
    term.ripe = term.holds && (term.ripe || term.durationMs === 0);
    if (term.holds === term.ripe) this.#cancel(term);
    else if (!this.#timers?.has(term)) {
      this.#after(term, term.durationMs, () => {
        // While updates are dropped, the last one heard may be out of date.
        if (this.#timers?.has("throttle")) term.holds = this.#test(term, this.#effects.currentValue(term));
        term.ripe = term.holds;
        this.#decide(undefined, NO_CHAIN);
      });
    }
  }

  #decide(happening: Happening | undefined, chain: Chain): void {
    const { condition } = this;
    const isMet = condition.evaluate(happening);
    const isEdge = !this.#matched || (happening !== undefined && condition.isStruckBy(happening));
    this.#matched = isMet && condition.evaluate(undefined);
    const { trigger } = this.row.spec;
    const miss = isMet && (isEdge || trigger?.kind === "level") ? this.#obstacle(chain) : "no call to fire";
    if (!miss) {
      this.#remembered = JSON.stringify(this.latch);
      this.#effects.fire(this, chain);
      return;
    }
    this.#remember();
    if (miss !== "no call to fire" && this.#mayReport(miss, chain)) this.#effects.miss(this, miss, chain);
  }

  #obstacle(chain: Chain): Miss | undefined {
    const { trigger } = this.row.spec;
    const now = this.#effects.clock.elapsed();
    if (isLoop(chain, this.key)) return "loop";
    if (trigger?.kind === "level" && now - this.#firedAt < trigger.cooldown_ms) return "in_cooldown";
    // A loop through a plugin that answers before it acts leaves no chain. It ends here, when one of its fires is dropped.
    const credit = Math.min(
      LIMITS.watchFiresInABurst,
      this.#credit + ((now - this.#firedAt) / SECOND_MS) * LIMITS.watchFiresPerSecond,
    );
    if (credit < 1) return "rate_limited";
    [this.#credit, this.#firedAt] = [credit - 1, now];
    return undefined;
  }

  /** A report is a happening too, and must not keep a storm going. */
  #mayReport(miss: Miss, chain: Chain): boolean {
    if (miss === "in_cooldown" && chain.keys.length === 0) return true;
    const now = this.#effects.clock.elapsed();
    if (now - this.#reportedAt < SECOND_MS) return false;
    this.#reportedAt = now;
    return true;
  }

  #remember(): void {
    const latch = JSON.stringify(this.latch);
    if (latch === this.#remembered) return;
    this.#remembered = latch;
    this.#effects.remember(this);
  }

  /** What is dropped is counted, and the state is read again when the second ends, so that its last value counts. */
  #mayEvaluate(chain: Chain): boolean {
    if (this.#timers?.has("throttle")) {
      this.#dropped++;
      return false;
    }
    const now = this.#effects.clock.elapsed();
    const { patterns } = this.condition;
    if (now - this.#second >= SECOND_MS) [this.#second, this.#evaluations, patterns.steps] = [now, 0, 0];
    const isOverrun =
      ++this.#evaluations + Math.floor(patterns.steps / STEPS_PER_EVALUATION) > LIMITS.watchEvaluationsPerSecond;
    if (!isOverrun && !this.#mustQueue) return true;
    this.#dropped = 1;
    const resume = (): void => {
      this.#timers?.delete("throttle");
      // With the chain that overran it, or the report would start the storm afresh each second.
      this.#effects.throttled(this, this.#dropped, chain);
      this.#second = Number.NEGATIVE_INFINITY;
      this.catchUp();
    };
    this.#after("throttle", isOverrun ? this.#second + SECOND_MS - now : 0, () => {
      if (this.#mustQueue) this.#timers?.set("throttle", this.#effects.patternBudget.whenFree(resume));
      else resume();
    });
    return false;
  }

  get #mustQueue(): boolean {
    return this.condition.patterns.size > 0 && this.#effects.patternBudget.isSpent;
  }

  #after(purpose: StateTerm | "throttle", ms: number, callback: () => void): void {
    this.#timers ??= new Map();
    this.#timers.set(
      purpose,
      this.#effects.clock.after(ms, () => {
        this.#timers?.delete(purpose);
        callback();
      }),
    );
  }

  #cancel(term: StateTerm): void {
    this.#timers?.get(term)?.();
    this.#timers?.delete(term);
  }
}
