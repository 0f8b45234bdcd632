import { messageOf, refusal } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import { compilePattern } from "../protocol/patterns.ts";
import type { PromptResponse, PromptType } from "../protocol/schemas/prompts.ts";
import { quote } from "../protocol/suggest.ts";
import { checkNested } from "./nested.ts";
import { isDate } from "./schedule.ts";

const TIME = /^([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)?$/;
export const DATE_FORMS = { date: "YYYY-MM-DD", time: "HH:MM", date_time: "YYYY-MM-DDTHH:MM" };

const hasRepeats = (ids: string[]): boolean => new Set(ids).size < ids.length;

/** Throws for a prompt that no answer could meet. */
export function checkPromptType(type: PromptType, at: string, depth = 0): void {
  const invalid = (message: string) => refusal("invalid_prompt", `${at}.${message}`);
  if ("options" in type && type.kind.includes("select")) {
    if (type.kind === "select" && type.options.length === 0) throw invalid("options must not be empty");
    if (hasRepeats(type.options.map(({ id }) => id))) throw invalid("options has an id twice");
  }
  if (type.kind === "text" && type.validation_regex != null) {
    try {
      compilePattern(type.validation_regex);
    } catch (error) {
      throw invalid(`validation_regex ${messageOf(error)}`);
    }
  }
  // A UI will offer it as a link.
  if (
    type.kind === "external_redirect" &&
    (!URL.canParse(type.url) || ["javascript:", "data:", "vbscript:"].includes(new URL(type.url).protocol))
  ) {
    throw invalid("url must be the address of a page");
  }
  if (type.kind !== "multi_field") return;
  if (depth >= LIMITS.promptDepth) throw invalid(`fields is nested more than ${LIMITS.promptDepth} deep`);
  if (type.fields.length === 0 || hasRepeats(type.fields.map(({ id }) => id)))
    throw invalid("fields needs one field or more, each with an id of its own");
  for (const [index, { field_type }] of type.fields.entries()) {
    checkNested("PromptType", field_type, `${at}.fields[${index}].field_type`);
    checkPromptType(field_type, `${at}.fields[${index}].field_type`, depth + 1);
  }
}

/** Throws for an answer that does not fit. No message repeats what was typed. */
export function checkResponse(type: PromptType, response: PromptResponse, at: string): void {
  const invalid = (message: string) => refusal("invalid_response", `${at}.${message}`);
  if (response.kind !== type.kind) throw invalid(`kind must be ${quote(type.kind)}`);
  const offered = "options" in type && type.kind.includes("select") ? type.options.map(({ id }) => id) : [];
  const checkOption = (field: string, id: string): void => {
    if (!offered.includes(id)) throw invalid(`${field} must be one of ${offered.map(quote).join(", ")}`);
  };

  if (response.kind === "select") checkOption("option_id", response.option_id);
  else if (response.kind === "select_with_other") {
    if ((response.option_id == null) === (response.other == null))
      throw invalid("option_id or other must be given, and not both");
    if (response.other === "") throw invalid("other must not be empty");
    if (response.option_id != null) checkOption("option_id", response.option_id);
  } else if (response.kind === "multi_select") {
    for (const [index, id] of response.option_ids.entries()) checkOption(`option_ids[${index}]`, id);
    if (hasRepeats(response.option_ids)) throw invalid("option_ids has an id twice");
  } else if (response.kind === "text" && type.kind === "text") {
    if (type.validation_regex != null && !compilePattern(type.validation_regex)(response.value))
      throw invalid(`value must match ${type.validation_regex}`);
  } else if (response.kind === "date_time" && type.kind === "date_time") {
    const [date = "", time = "", ...rest] =
      type.picker === "time"
        ? ["2000-01-01", response.value]
        : `${response.value}${type.picker === "date" ? "T00:00" : ""}`.split(/[T ]/);
    if (!isDate(date) || !TIME.test(time) || rest.length > 0)
      throw invalid(`value must be written ${DATE_FORMS[type.picker]}`);
  } else if (response.kind === "multi_field" && type.kind === "multi_field") {
    const stray = Object.keys(response.fields).find((id) => !type.fields.some((field) => field.id === id));
    if (stray !== undefined) throw invalid(`fields has ${quote(stray)}, which was not asked for`);
    for (const { id, field_type } of type.fields) {
      if (!Object.hasOwn(response.fields, id)) throw invalid(`fields.${id} is missing`);
      checkNested("PromptResponse", response.fields[id], `${at}.fields.${id}`);
      checkResponse(field_type, response.fields[id] as PromptResponse, `${at}.fields.${id}`);
    }
  }
}
