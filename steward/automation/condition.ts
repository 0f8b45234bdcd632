import { compileFilter } from "../fabric/happening-filter.ts";
import { compilePredicate, type StateTest } from "../fabric/predicates.ts";
import { refusal } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import { PatternMeter } from "../protocol/patterns.ts";
import type { WatchCondition } from "../protocol/schemas/automation.ts";
import type { Happening } from "../protocol/schemas/happenings.ts";
import { STATE_FACET } from "../protocol/vocabulary.ts";
import { checkNested } from "./nested.ts";

/** A `subject_state` term, with how it stands. */
export interface StateTerm {
  subject: string;
  facet: string;
  test: StateTest;
  durationMs: number;
  /** The predicate holds of the latest value. */
  holds: boolean;
  /** And has held for its minimum duration. */
  ripe: boolean;
}

type Node = (happening: Happening | undefined) => boolean;

/** A watch's condition, ready to evaluate. A `happening_match` is true only at the happening that it matches. */
export class Condition {
  readonly terms: StateTerm[] = [];
  /** The types of happening that can change its value, unless `hearsAll`. */
  readonly types = new Set<string>();
  hearsAll = false;
  readonly patterns = new PatternMeter();
  readonly evaluate: Node;
  readonly #matchers: Node[] = [];
  readonly #tokenOf: (plugin: string) => string;
  #size = 0;

  /** Throws `bad_spec`, naming the field. */
  constructor(condition: WatchCondition, tokenOf: (plugin: string) => string) {
    this.#tokenOf = tokenOf;
    this.evaluate = this.#compile(condition, "spec.condition", 0, false);
  }

  /** Whether a term that is not negated matches this happening. */
  isStruckBy(happening: Happening): boolean {
    return this.#matchers.some((matches) => matches(happening));
  }

  #compile(condition: WatchCondition, at: string, depth: number, negated: boolean): Node {
    if (++this.#size > LIMITS.conditionTerms)
      throw refusal("bad_spec", `spec.condition has more than ${LIMITS.conditionTerms} terms`);
    if (condition.kind === "subject_state") {
      const { canonical_id: subject, facet, predicate, minimum_duration_ms } = condition;
      const term = {
        subject,
        facet: facet ?? STATE_FACET,
        test: compilePredicate(predicate, `${at}.predicate`, this.patterns),
        durationMs: minimum_duration_ms ?? 0,
        holds: false,
        ripe: false,
      };
      this.terms.push(term);
      return () => term.ripe;
    }
    if (condition.kind === "happening_match") {
      const { filter } = condition;
      const passes = compileFilter(filter, this.#tokenOf);
      const matches: Node = (happening) => happening !== undefined && (passes?.(happening) ?? true);
      for (const type of filter.variants ?? []) this.types.add(type);
      this.hearsAll ||= negated || !filter.variants?.length;
      if (!negated) this.#matchers.push(matches);
      return matches;
    }

    const { op, terms } = condition;
    if (depth >= LIMITS.conditionDepth)
      throw refusal("bad_spec", `${at} is nested more than ${LIMITS.conditionDepth} deep`);
    if (terms.length === 0 || (op === "not" && terms.length > 1))
      throw refusal("bad_spec", `${at}.terms needs ${op === "not" ? "exactly" : "at least"} one term`);
    const nodes = terms.map((term, index) => {
      checkNested("WatchCondition", term, `${at}.terms[${index}]`);
      return this.#compile(term, `${at}.terms[${index}]`, depth + 1, negated !== (op === "not"));
    });
    if (op === "all") return (happening) => nodes.every((node) => node(happening));
    return (happening) => nodes.some((node) => node(happening)) === (op === "any");
  }
}
