import { DATE_FORMS } from "../automation/prompt-rules.ts";
import type { PromptResponse, PromptType } from "../protocol/schemas/prompts.ts";
import { printable } from "./terminal.ts";

export type Ask = (question: string, hidden?: boolean) => Promise<string>;

const say = (text: string): void => console.error(printable(text));

export async function askYesOrNo(ask: Ask, question: string): Promise<boolean> {
  for (;;) {
    const answer = (await ask(`${question} [y/n] `)).trim().toLowerCase();
    if (/^(y(es)?|no?)$/.test(answer)) return answer.startsWith("y");
  }
}

/** Asks what a prompt wants. The steward checks the answer. */
export async function fillIn(type: PromptType, ask: Ask): Promise<PromptResponse> {
  switch (type.kind) {
    case "text":
      return { kind: "text", value: await ask(`${type.label}${type.placeholder ? ` (${type.placeholder})` : ""}: `) };
    case "password":
      return { kind: "password", value: await ask(`${type.label}: `, true) };
    case "date_time":
      return { kind: "date_time", value: (await ask(`${type.label} (${DATE_FORMS[type.picker]}): `)).trim() };
    case "confirm":
      return { kind: "confirm", confirmed: await askYesOrNo(ask, type.message) };
    case "external_redirect":
      say(`Open ${type.url}${type.callback_help ? `\n${type.callback_help}` : ""}`);
      return { kind: "external_redirect", code: (await ask("Code: ")).trim() };
    case "freeform":
      say(
        /^text\/|json$/.test(type.mime_type)
          ? Buffer.from(type.payload).toString()
          : `${type.payload.length} bytes of ${type.mime_type}`,
      );
      return { kind: "freeform", payload: [...Buffer.from(await ask("Answer: "))] };
    case "multi_field": {
      const fields: [string, PromptResponse][] = [];
      for (const { id, label, field_type } of type.fields) {
        if (!("label" in field_type) || field_type.label !== label) say(label);
        fields.push([id, await fillIn(field_type, ask)]);
      }
      return { kind: "multi_field", fields: Object.fromEntries(fields) };
    }
    default:
      return choose(type, ask);
  }
}

async function choose(type: Extract<PromptType, { options: unknown }>, ask: Ask): Promise<PromptResponse> {
  const { options } = type;
  say([type.label, ...options.map(({ label }, index) => `  ${index + 1}) ${label}`)].join("\n"));
  const idOf = (word: string) =>
    (/^\d+$/.test(word) ? options[Number(word) - 1] : options.find(({ id }) => id === word))?.id;
  if (type.kind === "multi_select") {
    const words = (await ask("Numbers, with spaces between: ")).split(/[\s,]+/).filter(Boolean);
    return { kind: "multi_select", option_ids: [...new Set(words.map((word) => idOf(word) ?? word))] };
  }
  const word = (
    await ask(type.kind === "select" ? "Number: " : `Number, or ${type.other_label ?? "another answer"}: `)
  ).trim();
  const option_id = idOf(word);
  if (type.kind === "select") return { kind: "select", option_id: option_id ?? word };
  return option_id === undefined
    ? { kind: "select_with_other", other: word }
    : { kind: "select_with_other", option_id };
}
