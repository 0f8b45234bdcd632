import { unescape as percentDecode } from "node:querystring";
import { inspect } from "node:util";
import { isObject } from "../protocol/json.ts";

const SECRET_KEY = /pass(word|wd|phrase)?s?$|secret|token|credential|psk|(^|[_. -]|api)keys?$|(^|[_. -])pin$/i;
const URL_PASSWORD = /^[a-z][a-z0-9+.-]*:\/\/[^/:]*:([^/]+)@/i;
const SHORTEST_SECRET = 4;

const namesSecret = (key: string): boolean => SECRET_KEY.test(key.replace(/([a-z\d])([A-Z])/g, "$1_$2"));

const isByteList = (value: unknown): value is number[] =>
  Array.isArray(value) &&
  value.length >= SHORTEST_SECRET &&
  value.every((item) => Number.isInteger(item) && item >= 0 && item <= 0xff);

/** Output is logged line by line, and a plugin may print its configuration as JSON or with `console.log`. */
const formsOfText = (text: string): string[] => [
  ...text.split(/\r?\n/),
  JSON.stringify(text).slice(1, -1),
  inspect(text).slice(1, -1),
];

function formsOfBytes(bytes: number[]): string[] {
  const hex = Buffer.from(bytes).toString("hex");
  return [bytes.join(","), bytes.join(", "), hex, hex.toUpperCase(), Buffer.from(bytes).toString("base64")];
}

function secretsIn(value: unknown, isSecret: boolean): string[] {
  if (isSecret && isByteList(value)) return formsOfBytes(value);
  if (Array.isArray(value)) return value.flatMap((item) => secretsIn(item, isSecret));
  if (isObject(value))
    return Object.entries(value).flatMap(([key, member]) => secretsIn(member, isSecret || namesSecret(key)));
  if (typeof value !== "string" && typeof value !== "number") return [];
  const password = URL_PASSWORD.exec(String(value))?.[1];
  return [...(isSecret ? [String(value)] : []), ...(password ? [password, percentDecode(password)] : [])].flatMap(
    formsOfText,
  );
}

/** Hides, in text from a plugin, what its configuration holds under keys that name a secret, and passwords in URLs. */
export function redactorFor(config: unknown): (text: string) => string {
  const longestFirst = [...new Set(secretsIn(config, false))]
    .filter((secret) => secret.length >= SHORTEST_SECRET)
    .sort((a, b) => b.length - a.length);
  return (text) => longestFirst.reduce((redacted, secret) => redacted.replaceAll(secret, "[secret]"), text);
}
