import { LIMITS } from "../protocol/limits.ts";
import { fileError } from "./faults.ts";

/** A comment, a string, a bare word or one mark. A string need not be closed, so that nothing is scanned twice. */
const TOKEN =
  /#[^\n]*|"""(?:[^"\\]+|\\.|"(?!""))*"{0,5}|'''.*?(?:'{3,5}|$)|"(?:[^"\\\n]+|\\[^\n])*"?|'[^'\n]*'?|([\w+-]+)|[.=,[{\n]/gs;

/** Refuses, in one pass, a text that would cost the parser far more than its size. */
export function checkBounds(file: string, text: string): void {
  let words = 0;
  let dots = 0;
  for (const { 0: token, 1: bare, index } of text.matchAll(TOKEN)) {
    const refuse = (message: string) => fileError(file, message, text.slice(0, index).split("\n").length);
    if (token === ".") dots++;
    else if (token === "=" || token === "," || token === "\n") dots = 0;
    else words++;
    if (dots > LIMITS.fileDepth) throw refuse(`a key is nested more than ${LIMITS.fileDepth} deep`);
    if (words > LIMITS.fileValues) throw refuse(`holds more than ${LIMITS.fileValues} keys and values`);
    if (bare && bare.length > LIMITS.textLength)
      throw refuse(`a key or number is longer than ${LIMITS.textLength} characters`);
  }
}
