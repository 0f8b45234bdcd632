import { createRequire } from "node:module";
import type { RE2JS } from "re2js";
import { messageOf } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/**
 * Compiles someone else's regular expression with an engine that never backtracks, so that a match takes time in
 * proportion to the pattern's size and the text's length, both of which are bounded. Throws with the cause.
 */
export function compilePattern(pattern: string): (text: string) => boolean {
  // Loaded on first use: most devices have no pattern at all.
  const engine = (createRequire(import.meta.url)("re2js") as { RE2JS: typeof RE2JS }).RE2JS;
  const tooLarge = new Error(`is too large; the limit is ${LIMITS.patternSize} instructions`);
  if (pattern.length > LIMITS.patternSize) throw tooLarge;
  let compiled: RE2JS;
  try {
    compiled = engine.compile(pattern);
  } catch (error) {
    throw new Error(`is not a regular expression in RE2's syntax: ${messageOf(error)}`);
  }
  if (compiled.programSize() > LIMITS.patternSize) throw tooLarge;
  return (text) => text.length <= LIMITS.patternInput && compiled.matcher(text).find();
}
