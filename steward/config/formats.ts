import type { FileOf, FormatName } from "../protocol/formats/index.ts";
import { FORMAT_CHECKS } from "../protocol/generated/formats.js";
import { type Violation, violationsOf } from "../protocol/validation.ts";
import { type Fault, throwIfAny } from "./faults.ts";
import { TomlDocument } from "./toml.ts";

const MOST_REPORTED = 100;

/** Splits what is wrong with a value into what refuses it and what is only worth a warning. */
export function findViolations(format: FormatName, value: unknown): { errors: Violation[]; warnings: Violation[] } {
  const { validate, tolerant } = FORMAT_CHECKS[format];
  const all = validate(value) ? [] : violationsOf(validate, "the file");
  // A misspelt required key is both missing and unknown: say it once.
  const explained = new Set(all.filter((each) => !each.unknownKey).map((each) => JSON.stringify(each.path)));
  const found = all.filter((each) => !each.unknownKey || !explained.has(JSON.stringify(each.path)));
  return {
    errors: found.filter((each) => !(tolerant && each.unknownKey)).slice(0, MOST_REPORTED),
    warnings: found.filter((each) => tolerant && each.unknownKey).slice(0, MOST_REPORTED),
  };
}

/** Holds a document to its format. Warnings are added to the document's own. */
export function checkFormat<Format extends FormatName>(
  format: Format,
  document: TomlDocument,
  value: unknown = document.json,
): FileOf<Format> {
  const { errors, warnings } = findViolations(format, value);
  const locate = ({ path, message }: Violation): Fault => document.fault(path, message);
  throwIfAny(errors.map(locate).sort((a, b) => (a.line ?? 0) - (b.line ?? 0)));
  document.warnings.push(...warnings.map(locate));
  return value as FileOf<Format>;
}

export function readFormat<Format extends FormatName>(
  format: Format,
  file: string,
): { value: FileOf<Format>; document: TomlDocument } {
  const document = TomlDocument.read(file);
  return { value: checkFormat(format, document), document };
}
