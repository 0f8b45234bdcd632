import { quiet } from "./streams.ts";

export const RESPONDER = "user_interaction_responder";

const options = [
  { id: "red", label: "Red" },
  { id: "blue", label: "Blue" },
];
export const TEXT = { kind: "text", label: "Name", validation_regex: "^\\pL+$" };
export const PASSWORD = { kind: "password", label: "Passphrase" };
export const CONFIRM = { kind: "confirm", message: "Sure?" };
export const formOf = (fields) => ({
  kind: "multi_field",
  fields: Object.entries(fields).map(([id, field_type]) => ({ id, label: id, field_type })),
});

/** One of each kind: its type, an answer's fields, and the lines that give that answer to `steward prompt`. */
export const KINDS = [
  [TEXT, { value: "Zoë" }, ["Zoë"]],
  [PASSWORD, { value: " two words " }, [" two words "]],
  [{ kind: "date_time", label: "When", picker: "date_time" }, { value: "2032-02-29T07:30" }, ["2032-02-29T07:30"]],
  [{ kind: "select", label: "Colour", options }, { option_id: "blue" }, ["2"]],
  [{ kind: "select_with_other", label: "Colour", options }, { other: "green" }, ["green"]],
  [{ kind: "multi_select", label: "Colours", options }, { option_ids: ["blue", "red"] }, ["2, red"]],
  [CONFIRM, { confirmed: false }, ["perhaps", "n"]],
  [
    formOf({ user: TEXT, sure: CONFIRM }),
    { fields: { user: { kind: "text", value: "Ann" }, sure: { kind: "confirm", confirmed: true } } },
    ["Ann", "yes"],
  ],
  [{ kind: "external_redirect", url: "https://example.com/pair" }, { code: "A1B2" }, ["A1B2"]],
  [{ kind: "freeform", mime_type: "text/plain", payload: [63] }, { payload: [104, 105] }, ["hi"]],
];

/** Resolves once the prompt is open. `outcome` is then the promise of how it ends, or of its refusal. */
export async function open(plugin, prompt_id, prompt_type, more = {}) {
  const answer = plugin.send("request_user_interaction", { prompt: { prompt_id, prompt_type, ...more } });
  await quiet(plugin);
  return { outcome: answer.then((frame) => frame.outcome ?? frame) };
}
