import { TomlDate, type TomlTable, type TomlValue } from "../config/toml.ts";

/** The text that a manifest's signature covers. It must equal evo's to the byte. */
export function canonicalToml(root: TomlTable): string {
  return body(root, "", false);
}

const isTable = (value: TomlValue): value is TomlTable =>
  typeof value === "object" && !Array.isArray(value) && !(value instanceof TomlDate);

/** True of an empty array too, which therefore prints nothing. */
const isTableArray = (value: TomlValue): value is TomlTable[] => Array.isArray(value) && value.every(isTable);

const inByteOrder = (table: TomlTable) =>
  Object.entries(table).sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)));

function body(table: TomlTable, name: string, isElement: boolean): string {
  let values = "";
  const tables: string[] = [];
  const arrays: string[] = [];
  for (const [key, value] of inByteOrder(table)) {
    const child = name ? `${name}.${showKey(key)}` : showKey(key);
    if (isTable(value)) tables.push(body(value, child, false));
    else if (isTableArray(value))
      arrays.push(value.map((element) => `[[${child}]]\n${body(element, child, true)}`).join("\n"));
    else values += `${showKey(key)} = ${showValue(value)}\n`;
  }
  const header = name && !isElement && (values || tables.length > 0) ? `[${name}]\n` : "";
  // In an element the values count as a group even when there are none.
  return header + [...(values || isElement ? [values] : []), ...tables, ...arrays].join("\n");
}

const showKey = (key: string): string => (/^[A-Za-z0-9_-]+$/.test(key) ? key : showString(key));

function showValue(value: TomlValue): string {
  if (typeof value === "string") return showString(value);
  if (typeof value === "number") return showFloat(value);
  if (typeof value !== "object") return String(value);
  if (value instanceof TomlDate) return showDate(value);
  if (Array.isArray(value)) return `[${value.map(showValue).join(", ")}]`;
  return `{${inByteOrder(value)
    .map(([key, member]) => `${showKey(key)} = ${showValue(member)}`)
    .join(", ")}}`;
}

/** With no zeros at the end of a fraction, and with an offset of zero as +00:00. */
const showDate = ({ text }: TomlDate): string =>
  text
    .replace(/(\.\d*?)0*(?=\D|$)/, (_, digits: string) => (digits === "." ? "" : digits))
    .replace(/-00:00$/, "+00:00");

function showString(text: string): string {
  const escaped = text.replace(/["\\]|[^\x20-\x7f]/gu, (character) => {
    if ('"\\\b\t\n\f\r'.includes(character)) return JSON.stringify(character).slice(1, -1);
    const hex = (character.codePointAt(0) ?? 0).toString(16).toUpperCase();
    return hex.length <= 4 ? `\\u${hex.padStart(4, "0")}` : `\\U${hex.padStart(8, "0")}`;
  });
  return `"${escaped}"`;
}

/** The shortest digits that give the same float, never with an exponent, always with a point. */
function showFloat(value: number): string {
  const [mantissa = "", exponent] = shortestDigits(Math.abs(value)).split("e");
  const digits = mantissa.replace(".", "");
  const point = Number(exponent) + 1;
  const whole = point > 0 ? digits.slice(0, point).padEnd(point, "0") : "0";
  const fraction = point > 0 ? digits.slice(point) : "0".repeat(-point) + digits;
  return `${value < 0 || Object.is(value, -0) ? "-" : ""}${whole}.${fraction || "0"}`;
}

/** Of two that are equally near, JavaScript takes the even one unless it is given a length, and evo the larger. */
function shortestDigits(value: number): string {
  const shortest = value.toExponential();
  const rounded = value.toExponential(Math.max(shortest.indexOf("e") - 2, 0));
  return Number(rounded) === value ? rounded : shortest;
}
