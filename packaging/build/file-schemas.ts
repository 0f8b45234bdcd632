import { FORMATS } from "../../steward/protocol/formats/index.ts";
import { isObject } from "../../steward/protocol/json.ts";
import { closed } from "./validators.ts";

/** Rewrites what a strict draft-07 validator refuses: OpenAPI's `discriminator`, and a list of types. */
function portable(_key: string, value: unknown): unknown {
  if (!isObject(value)) return value;
  if (Array.isArray(value.oneOf) && value.discriminator)
    return { ...value, discriminator: undefined, required: undefined };
  if (!Array.isArray(value.type) || value.type.includes("null")) return value;
  const { type: types, items, ...rest } = value;
  return { ...rest, anyOf: types.map((type) => (type === "array" ? { type, items } : { type })) };
}

/** By file name, the JSON Schemas in `catalogue-schemas`. */
export function fileSchemas(): Record<string, string> {
  const entries = Object.entries(FORMATS).map(([name, { title, schema, tolerant }]) => {
    const document = {
      $schema: "http://json-schema.org/draft-07/schema#",
      $comment: "Written by `npm run generate`.",
      title,
      ...((tolerant ? schema : closed(schema)) as object),
    };
    return [`${name}.schema.json`, `${JSON.stringify(document, portable, 2)}\n`];
  });
  return Object.fromEntries(entries);
}
