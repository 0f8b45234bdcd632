import { isObject } from "../protocol/json.ts";

const SECRET_KEY = /pass(word|wd|phrase)?$|secret|token|credential|psk|(^|[_-]|api)key$|(^|[_-])pin$/i;
const SHORTEST_SECRET = 4;

/** Hides, in text from a plugin, the values that its configuration holds under keys that name a secret. */
export function redactorFor(config: unknown): (text: string) => string {
  const secrets = new Set<string>();
  const collect = (value: unknown, isSecret: boolean): void => {
    if (Array.isArray(value)) for (const item of value) collect(item, isSecret);
    else if (isObject(value))
      for (const [key, member] of Object.entries(value)) collect(member, isSecret || SECRET_KEY.test(key));
    else if (isSecret && typeof value !== "boolean") {
      // Output is logged line by line, and a plugin may print its configuration as JSON.
      for (const form of [...String(value).split("\n"), JSON.stringify(String(value)).slice(1, -1)]) secrets.add(form);
    }
  };
  collect(config, false);
  const longestFirst = [...secrets]
    .filter((secret) => secret.length >= SHORTEST_SECRET)
    .sort((a, b) => b.length - a.length);
  return (text) => longestFirst.reduce((redacted, secret) => redacted.replaceAll(secret, "[secret]"), text);
}
