import { isUtf8 } from "node:buffer";
import { messageOf, refusal } from "./errors.ts";
import { LIMITS } from "./limits.ts";

export type JsonObject = Record<string, unknown>;

export const isObject = (value: unknown): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Orders text by code unit, the same in every locale. */
export const compareText = (a: string, b: string): number => (a < b ? -1 : a > b ? 1 : 0);

/** Parses a peer's bytes, refusing first what would cost too much stack or time. */
export function parseJson(bytes: Buffer): unknown {
  if (!isUtf8(bytes)) throw refusal("invalid_json", "not JSON: the text is not UTF-8");
  if (bytes.length > LIMITS.frameDepth) checkStructure(bytes);
  try {
    return JSON.parse(bytes.toString());
  } catch (error) {
    // V8 quotes the input, which may hold a secret.
    const position = /position \d+/.exec(messageOf(error));
    throw refusal("invalid_json", position ? `not JSON: syntax error at ${position[0]}` : "not JSON");
  }
}

const QUOTE = 0x22;
const COMMA = 0x2c;
const BACKSLASH = 0x5c;
const SHORT_STRING = 64;

function checkStructure(bytes: Buffer): void {
  let depth = 0;
  let values = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) at = endOfString(bytes, at);
    else if (byte === 0x5d || byte === 0x7d) depth--;
    else if (byte === COMMA || byte === 0x5b || byte === 0x7b) {
      if (byte !== COMMA && ++depth > LIMITS.frameDepth) {
        throw refusal("invalid_json", `nested more than ${LIMITS.frameDepth} deep`, { limit: "frameDepth" });
      }
      if (++values > LIMITS.frameValues) {
        throw refusal("invalid_json", `holds more than ${LIMITS.frameValues} values`, { limit: "frameValues" });
      }
    }
  }
}

function endOfString(bytes: Buffer, start: number): number {
  let at = start + 1;
  for (const end = Math.min(bytes.length, start + SHORT_STRING); at < end; at++) {
    if (bytes[at] === QUOTE) return at;
    if (bytes[at] === BACKSLASH) at++;
  }
  // A long string is mostly base64, which a native search crosses far faster.
  const quote = bytes.indexOf(QUOTE, at);
  if (quote < 0) return bytes.length;
  if (bytes[quote - 1] !== BACKSLASH) return quote;
  for (; at < bytes.length && bytes[at] !== QUOTE; at++) if (bytes[at] === BACKSLASH) at++;
  return at;
}

/** RFC 7386. Changes neither argument, and treats `__proto__` as the plain key that it is in JSON. */
export function mergePatch(target: unknown, patch: unknown): unknown {
  if (!isObject(patch)) return patch;
  const merged = new Map(isObject(target) ? Object.entries(target) : []);
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) merged.delete(key);
    else merged.set(key, mergePatch(merged.get(key), value));
  }
  return Object.fromEntries(merged);
}

/** Lays `over` on `under`, member by member. Unlike in a patch, null is a value. */
export function mergeDeep(under: unknown, over: unknown): unknown {
  if (!isObject(under) || !isObject(over)) return over;
  const merged = new Map(Object.entries(under));
  for (const [key, value] of Object.entries(over)) merged.set(key, mergeDeep(merged.get(key), value));
  return Object.fromEntries(merged);
}
