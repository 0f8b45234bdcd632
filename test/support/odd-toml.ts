// Generated TOML with everything that two canonical forms could disagree on.
import fc from "fast-check";

const quoted = (text) => JSON.stringify(text).replaceAll("\x7f", "\\u007F");
const text = fc.oneof(fc.string({ unit: "binary", maxLength: 6 }), fc.string({ unit: "binary-ascii", maxLength: 6 }));
const key = fc.oneof(
  fc.constantFrom("a", "B", "10", "9", "a.b", "", "é", "～", "😀", "__proto__", "constructor"),
  text,
);

const scalar = fc.oneof(
  text.map(quoted),
  fc.maxSafeInteger().map(String),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value.toExponential()),
  fc.constantFrom("true", "0x1F", "0o17", "0b11", "+1_000", "-0", "1.0", "-0.0", "1.50", "1e21", "1e-7", "'a\\b'"),
  fc.constantFrom(
    "2030-01-31",
    "07:32:00",
    "07:32:00.500",
    "07:32:10.000",
    "2030-01-31 07:32:00",
    "2030-01-31t07:32:00z",
    "2030-01-31T07:32:00.1234567891Z",
    "2030-01-31T07:32:00+00:00",
    "2030-01-31T07:32:00-00:00",
    "2030-01-31T07:32:00.120-05:30",
  ),
);

/** A table is a Map, a list an array, and anything else its TOML text. */
export const oddTable = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    { arbitrary: scalar, weight: 3 },
    tie("table"),
    fc.array(tie("value"), { maxLength: 3 }),
    fc.array(tie("table"), { maxLength: 2 }),
  ),
  table: fc.array(fc.tuple(key, tie("value")), { maxLength: 4 }).map((entries) => new Map(entries)),
})).table;

export function inline(value) {
  if (Array.isArray(value)) return `[${value.map(inline).join(", ")}]`;
  if (!(value instanceof Map)) return value;
  return `{${[...value].map(([name, member]) => `${quoted(name)} = ${inline(member)}`).join(", ")}}`;
}

/** The same table with headers, comments, and its keys in reverse order. */
export function withHeaders(table, header) {
  let [values, below] = ["", ""];
  for (const [name, member] of [...table].reverse()) {
    const path = `${header}.${quoted(name)}`;
    if (member instanceof Map) below += `[${path}]\n${withHeaders(member, path)}`;
    else if (Array.isArray(member) && member.length > 0 && member.every((item) => item instanceof Map))
      below += member.map((item) => `[[${path}]]\n${withHeaders(item, path)}`).join("");
    else values += `  ${quoted(name)}=${inline(member)} # a comment\n`;
  }
  return values + below;
}
