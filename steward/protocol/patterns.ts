import { createRequire } from "node:module";
import type { RE2JS } from "re2js";
import { messageOf } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/** What some patterns have cost so far. Those that share one share the limit on size. */
export class PatternMeter {
  /** In instructions. */
  size = 0;
  /** At most, in all their matches: a step is one instruction on one character. */
  steps = 0;
}

/**
 * Compiles someone else's regular expression with an engine that never backtracks, so that a match takes time in
 * proportion to the pattern's size and the text's length, both of which are bounded. Throws with the cause.
 */
export function compilePattern(pattern: string, meter = new PatternMeter()): (text: string) => boolean {
  // Loaded on first use: most devices have no pattern at all.
  const engine = (createRequire(import.meta.url)("re2js") as { RE2JS: typeof RE2JS }).RE2JS;
  const others = meter.size > 0 ? " with the patterns before it" : "";
  const tooLarge = new Error(`is too large${others}; the limit is ${LIMITS.patternSize} instructions`);
  if (pattern.length > LIMITS.patternSize) throw tooLarge;
  // The engine tells the size only once it has built the program, and a short pattern can make a million instructions.
  meter.size += costOfClasses(pattern);
  if (meter.size > LIMITS.patternSize || unrolledLength(pattern) > ROUGHNESS * LIMITS.patternSize) throw tooLarge;
  let compiled: RE2JS;
  try {
    compiled = engine.compile(pattern);
  } catch (error) {
    throw new Error(`is not a regular expression in RE2's syntax: ${messageOf(error)}`);
  }
  const size = compiled.programSize();
  meter.size += size;
  if (meter.size > LIMITS.patternSize) throw tooLarge;
  return (text) => {
    if (text.length > LIMITS.patternInput) return false;
    meter.steps += size * text.length;
    return compiled.matcher(text).find();
  };
}

/** How far `unrolledLength` may be above the real size. */
const ROUGHNESS = 5;
const UNICODE_CLASS_COST = 10;
const FOLDED_RANGE_COST = 50;

/** One instruction each, but slow to build: the engine folds the case of a range one character at a time. */
function costOfClasses(pattern: string): number {
  const count = (what: RegExp) => pattern.match(what)?.length ?? 0;
  const foldedRanges = /\(\?[a-zA-Z]*i/.test(pattern) ? count(/-(?:\\x\{|\\?\P{ASCII})/gu) : 0;
  return count(/\\p/gi) * UNICODE_CLASS_COST + foldedRanges * FOLDED_RANGE_COST;
}

const ESCAPE = String.raw`\\[pPx]\{[^}]*\}|\\[pP]?.`;
const MEMBER = String.raw`\[:\^?\w+:\]|\\[dDsSwW]|\\[pP](?:\{[^}]*\}|.)|(?:${ESCAPE}|.)(?:-(?:${ESCAPE}|[^\]]))?`;
const TOKEN = new RegExp(
  [
    String.raw`(?<nothing>\(\?[a-zA-Z-]*\)|\\Q\\E)`,
    String.raw`\\Q(?<quoted>.*?)(?:\\E|$)`,
    String.raw`\{(?<least>0|[1-9]\d*)(?:,(?<most>0|[1-9]\d*)?)?\}`,
    String.raw`\[\^?(?:${MEMBER})(?:(?!\])(?:${MEMBER}))*\]?`,
    ESCAPE,
    ".",
  ].join("|"),
  "gs",
);

/** About how many atoms the pattern has once each `{n,m}` is written out. */
function unrolledLength(pattern: string): number {
  const groupStarts: number[] = [];
  let [total, last] = [0, 0];
  for (const { 0: token, groups: { nothing, quoted, least, most } = {} } of pattern.matchAll(TOKEN)) {
    if (nothing) continue;
    if (least !== undefined) {
      const copies = Math.max(1, Math.min(Number(most ?? least), LIMITS.patternSize));
      [total, last] = [total + last * (copies - 1), last * copies];
    } else if (token === "(") groupStarts.push(total++);
    else if (token === ")") last = total - (groupStarts.pop() ?? 0);
    else if ("*+?".includes(token)) [total, last] = [total + 1, last + 1];
    else [total, last] = [total + (quoted?.length ?? 1), 1];
    if (total > ROUGHNESS * LIMITS.patternSize) break;
  }
  return total;
}
