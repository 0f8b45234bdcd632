import { Type } from "@sinclair/typebox";
import {
  byteList,
  choice,
  count,
  dictionary,
  flag,
  type Infer,
  list,
  longText,
  maybe,
  name,
  object,
  reference,
  tagged,
  text,
  titled,
} from "./kit.ts";

const label = { label: text() };
const choices = { ...label, options: list(object({ id: text(), ...label })) };

const simpleTypes = {
  text: {
    ...label,
    placeholder: maybe(text()),
    validation_regex: maybe(text("RE2 syntax; anchor it to match the whole.")),
  },
  password: label,
  date_time: { ...label, picker: choice(["date", "time", "date_time"]) },
  select: choices,
  select_with_other: { ...choices, other_label: maybe(text()) },
  multi_select: choices,
  confirm: { message: text() },
  external_redirect: { url: text(), callback_help: maybe(text()) },
  freeform: { mime_type: name(), payload: byteList() },
};
export type PromptType =
  | Infer<ReturnType<typeof tagged<typeof simpleTypes>>>
  | { kind: "multi_field"; fields: { id: string; label: string; field_type: PromptType }[] };
export const PromptType = Type.Unsafe<PromptType>(
  titled(
    "PromptType",
    tagged({
      ...simpleTypes,
      multi_field: { fields: list(object({ id: name(), ...label, field_type: reference("PromptType") })) },
    }),
  ),
);

const simpleResponses = {
  text: { value: longText() },
  password: { value: longText() },
  date_time: { value: name("`YYYY-MM-DD`, `HH:MM[:SS]`, or the two with a `T` between and a zone if wanted.") },
  select: { option_id: text() },
  select_with_other: { option_id: maybe(text()), other: maybe(text()) },
  multi_select: { option_ids: list(text()) },
  confirm: { confirmed: flag() },
  external_redirect: { code: longText() },
  freeform: { payload: byteList() },
};
export type PromptResponse =
  | Infer<ReturnType<typeof tagged<typeof simpleResponses>>>
  | { kind: "multi_field"; fields: Record<string, PromptResponse> };
export const PromptResponse = Type.Unsafe<PromptResponse>(
  titled(
    "PromptResponse",
    tagged({ ...simpleResponses, multi_field: { fields: dictionary(reference("PromptResponse")) } }),
  ),
);

export const Retention = choice(
  ["single_use", "session", "until_revoked"],
  "How long the plugin may keep the answer. The steward keeps none.",
);
export type Retention = Infer<typeof Retention>;

export const Prompt = titled(
  "Prompt",
  object({
    prompt_id: name(),
    prompt_type: PromptType,
    timeout_ms: maybe(count("Default a minute, clamped to a day.")),
    session_id: maybe(name("Groups the prompts of one flow.")),
    retention_hint: maybe(Retention),
    error_context: maybe(text("Why the last answer would not do.")),
    previous_answer: maybe(PromptResponse),
  }),
);
export type Prompt = Infer<typeof Prompt>;

export const PromptOutcome = titled(
  "PromptOutcome",
  tagged({
    answered: { response: PromptResponse, retain_for: maybe(Retention) },
    cancelled: { by: choice(["plugin", "consumer"]) },
    timed_out: {},
  }),
);
export type PromptOutcome = Infer<typeof PromptOutcome>;
