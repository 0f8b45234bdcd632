import toml from "toml";
import { messageOf } from "../protocol/errors.ts";
import type { JsonObject } from "../protocol/json.ts";
import { LIMITS } from "../protocol/limits.ts";
import { type Path, showPath } from "../protocol/validation.ts";
import { type Fault, FileError, fileError } from "./faults.ts";
import { readText } from "./text.ts";
import { checkBounds } from "./toml-bounds.ts";
import { TomlPositions } from "./toml-positions.ts";

/** A date or time as it was written. A signature must tell it from a string. */
export class TomlDate {
  readonly text: string;

  constructor(text: string) {
    this.text = text.replace(/\[.*$/, "");
  }
}

/** Integers are `bigint` and floats are `number`, so that `1` and `1.0` stay apart. */
export type TomlValue = string | bigint | number | boolean | TomlDate | TomlValue[] | TomlTable;
export type TomlTable = { [key: string]: TomlValue };

const keepAsWritten = { from: (text: string) => new TomlDate(text) };
const PARSE_OPTIONS = {
  bigint: true,
  maxDepth: LIMITS.fileDepth,
  useTemporal: true,
  temporal: {
    ZonedDateTime: keepAsWritten,
    PlainDateTime: keepAsWritten,
    PlainDate: keepAsWritten,
    PlainTime: keepAsWritten,
  },
};

export class TomlDocument {
  readonly file: string;
  readonly text: string;
  readonly exact: TomlTable;
  /** The same as plain JSON, with dates as strings. */
  readonly json: JsonObject;
  readonly warnings: Fault[];
  #positions: TomlPositions | undefined;

  static read(file: string): TomlDocument {
    const { text, warnings } = readText(file);
    return new TomlDocument(file, text, warnings);
  }

  constructor(file: string, text: string, warnings: Fault[] = []) {
    this.file = file;
    this.text = text;
    this.warnings = warnings;
    checkBounds(file, text);
    try {
      this.exact = toml.parse(text, PARSE_OPTIONS) as TomlTable;
    } catch (error) {
      throw syntaxError(file, text, error);
    }
    this.json = this.#toJson(this.exact, []) as JsonObject;
  }

  /** Worked out on first use: a sound file never needs it. */
  get positions(): TomlPositions {
    this.#positions ??= new TomlPositions(this.text);
    return this.#positions;
  }

  fault(path: Path, message: string): Fault {
    return { file: this.file, line: this.positions.lineOf(path), message };
  }

  error(path: Path, message: string): FileError {
    return new FileError([this.fault(path, message)]);
  }

  #toJson(value: TomlValue, path: Path): unknown {
    if (path.length > LIMITS.fileDepth) {
      throw this.error(path, `${showPath(path.slice(0, 2))} is nested more than ${LIMITS.fileDepth} deep`);
    }
    if (typeof value === "bigint") {
      if (Number.isSafeInteger(Number(value))) return Number(value);
      throw this.error(path, `${showPath(path)} is too large for JSON to hold exactly; write it in quotes`);
    }
    if (typeof value === "number" && !Number.isFinite(value))
      throw this.error(path, `${showPath(path)} must be a finite number`);
    if (typeof value !== "object") return value;
    if (value instanceof TomlDate) return value.text;
    if (Array.isArray(value)) return value.map((item, index) => this.#toJson(item, [...path, index]));
    return Object.fromEntries(
      Object.entries(value).map(([key, member]) => [key, this.#toJson(member, [...path, key])]),
    );
  }
}

/** What people most often get wrong, told from the line. No hint repeats a value, which may be a secret. */
const HINTS: [RegExp, string][] = [
  [/^[^"'#]*[“”„‘’]|^[^"'#]*"[^"]*[“”]\s*$/, 'the line has typographic quotes; use plain "'],
  [/^[^"'#]*[\u00a0\u2000-\u200b\u3000\ufeff]/, "the line has a non-breaking or invisible space; retype it"],
  [/^\s*(```|~~~)/, "the line is a Markdown code fence; remove it"],
  [/^(<{7}|={7}|>{7})/, "the line is a marker of a merge conflict; resolve it"],
  [/^\s*\[[^\]"']*(#|$)|^\s*\[\[[^\]"']*\]\s*(#|$)/, "the header's closing bracket is missing"],
  [/^\s*[\w.-]+(\s+[\w.-]+)+\s*=/, "a key with a space in it needs quotes"],
  [/^[^"'#[{]*=\s*[+-]?\d+,\d+\s*(#|$)/, "a number takes no comma; write 1.5 or 1500"],
  [/^[^"'#[{]*=\s*[+-]?\d[\d.]*\s*[A-Za-z%]{1,7}\s*(#|$)/, "a number takes no unit, and text needs quotes"],
  [/^\s*(;|\/\/)/, "a comment starts with #"],
  [/^\s*[\w.-]+\s*:/, "write key = value, with no colon"],
  [/^[^"'#]*=\s*(True|False|TRUE|FALSE|yes|no|on|off)\s*(#|$)/, "write true or false, in lower case"],
  [/^[^"'#]*=\s*0\d+\s*(#|$)/, "a number cannot start with 0; put it in quotes"],
  [/^[^"'#]*=\s*(#|$)/, "the value is missing"],
  [/^[^"'#]*=\s*"[^"]*$/, "the closing quote is missing"],
  [/^[^"'#]*=\s*(?!true\b|false\b)[A-Za-z/][^"']*$|^[^"'#]*=\s*\d+\.\d+\.\d/, "text needs quotes"],
];
const LONGEST_HINTED_LINE = 500;

/** What `toml` throws: the grammar's errors have a `location` and `found`, the others a `line`. */
interface ParserError {
  location?: { start: { line: number; column: number } };
  line?: number;
  found?: string | null;
}

function syntaxError(file: string, text: string, error: unknown): FileError {
  const { location, line = location?.start.line, found } = error as ParserError;
  if (found === undefined) {
    // A network key written as one hex number ends here, and the parser's own words repeat it.
    const cause = messageOf(error)
      .replace(/^Integer .*/, "a number has more than 64 bits; write it in quotes")
      .replace(/^Invalid escape.*/, "a backslash starts an escape; double it, or use single quotes");
    return fileError(file, `not valid TOML: ${cause}`, line);
  }
  const source = (text.split("\n")[(line ?? 1) - 1] ?? "").slice(0, LONGEST_HINTED_LINE);
  const cause =
    found === null
      ? "the file ends in the middle of a value or header"
      : `what stands at column ${location?.start.column} does not belong there; a quote, comma, bracket or = may be missing before it`;
  return fileError(file, `not valid TOML: ${HINTS.find(([pattern]) => pattern.test(source))?.[1] ?? cause}`, line);
}
