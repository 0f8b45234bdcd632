import { isDeepStrictEqual } from "node:util";
import { messageOf, refusal } from "../protocol/errors.ts";
import { compilePattern, PatternMeter } from "../protocol/patterns.ts";
import type { StatePredicate } from "../protocol/schemas/automation.ts";

/** Whether a predicate holds of a value, given whether it held before: hysteresis needs that. */
export type StateTest = (value: unknown, held: boolean) => boolean;

const memberOf = (value: unknown, key: string): unknown =>
  typeof value === "object" && value !== null && Object.hasOwn(value, key)
    ? (value as Record<string, unknown>)[key]
    : undefined;

/** A member by its whole name, or else by a path with dots. `.` is the value itself. */
export function fieldOf(value: unknown, field: string): unknown {
  if (field === ".") return value;
  const direct = memberOf(value, field);
  return direct === undefined ? field.split(".").reduce(memberOf, value) : direct;
}

/** A field that is missing, or has another type, meets no predicate. `at` names the predicate in a refusal. */
export function compilePredicate(predicate: StatePredicate, at: string, meter?: PatternMeter): StateTest {
  const test = testOfField(predicate, at, meter);
  return (value, held) => test(fieldOf(value, predicate.field), held);
}

/** A sensor's `-0.0` is zero. */
const isSame = (a: unknown, b: unknown): boolean => a === b || isDeepStrictEqual(a, b);

function testOfField(predicate: StatePredicate, at: string, meter?: PatternMeter): StateTest {
  if ("lower" in predicate && predicate.lower > predicate.upper)
    throw refusal("bad_spec", `${at}.lower is above ${at}.upper`);
  switch (predicate.kind) {
    case "equals":
      return (found) => isSame(found, predicate.value);
    case "not_equals":
      return (found) => found !== undefined && !isSame(found, predicate.value);
    case "greater_than":
      return (found) => typeof found === "number" && found > predicate.value;
    case "less_than":
      return (found) => typeof found === "number" && found < predicate.value;
    case "in_range":
      return (found) => typeof found === "number" && found > predicate.lower && found < predicate.upper;
    case "hysteresis":
      // A missing reading neither sets nor clears it.
      return (found, held) =>
        typeof found === "number" ? found > predicate.upper || (held && found >= predicate.lower) : held;
    case "regex":
      try {
        const matches = compilePattern(predicate.pattern, meter);
        return (found) => typeof found === "string" && matches(found);
      } catch (error) {
        throw refusal("bad_spec", `${at}.pattern ${messageOf(error)}`);
      }
  }
}

const OPERATORS = { "==": "equals", "!=": "not_equals", ">": "greater_than", "<": "less_than", "=~": "regex" } as const;
const COMPARISON = /\s*([^\s=!<>&]+)\s*(==|!=|=~|>|<)\s*("(?:[^"\\]|\\.)*"|[^\s&"]+)\s*(?:&&(?=.)|$)/sy;

/** Reads comparisons such as `kind == "song" && year < 2000`. Each value is JSON. */
export function parseComparisons(text: string, at: string): StateTest {
  const tests: StateTest[] = [];
  const meter = new PatternMeter();
  for (let position = 0; position < text.length || tests.length === 0; position = COMPARISON.lastIndex) {
    const wrong = (cause: string) => refusal("bad_spec", `${at}, at character ${position + 1}: ${cause}`);
    COMPARISON.lastIndex = position;
    const [, field, operator, literal] = COMPARISON.exec(text) ?? [];
    if (!field || !literal) throw wrong(`expected a field, one of ${Object.keys(OPERATORS).join(" ")}, and a value`);
    let value: unknown;
    try {
      value = JSON.parse(literal);
    } catch {
      throw wrong("the value is not JSON; text needs double quotes");
    }
    const kind = OPERATORS[operator as keyof typeof OPERATORS];
    const needed = kind === "regex" ? "string" : kind.endsWith("than") ? "number" : typeof value;
    if (typeof value !== needed) throw wrong(`${operator} needs a ${needed}`);
    tests.push(compilePredicate({ kind, field, value, pattern: value } as StatePredicate, at, meter));
  }
  return (value) => tests.every((test) => test(value, false));
}
