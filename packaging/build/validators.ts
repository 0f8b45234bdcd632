// Compiles the steward's own schemas ahead of time: the daemon then needs neither ajv nor TypeBox to start.
import { Ajv, type Options } from "ajv";
import standalone from "ajv/dist/standalone/index.js";
import { FORMATS } from "../../steward/protocol/formats/index.ts";
import { isObject } from "../../steward/protocol/json.ts";
import { HAPPENINGS } from "../../steward/protocol/schemas/happenings.ts";
import { OPS, type OpDeclaration } from "../../steward/protocol/schemas/ops.ts";
import { FROM_PLUGIN, TO_PLUGIN } from "../../steward/protocol/schemas/plugin-wire.ts";

/** The same schema, but refusing unknown keys in every table that names its keys. */
export function closed(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(closed);
  if (!isObject(schema)) return schema;
  const copy = Object.fromEntries(Object.entries(schema).map(([key, value]) => [key, closed(value)]));
  return schema.type === "object" && schema.properties ? { ...copy, additionalProperties: false } : copy;
}

const withoutProse = (schema: unknown): object =>
  JSON.parse(
    JSON.stringify(schema, (key, value) =>
      (key === "description" || key === "title") && typeof value === "string" ? undefined : value,
    ),
  );

class Module {
  readonly #ajv: Ajv;
  readonly #names: Record<string, string> = {};

  constructor(options: Options = {}) {
    // `unicode: false` measures text in code units, which needs no helper at run time.
    this.#ajv = new Ajv({
      code: { source: true, esm: true },
      verbose: true,
      messages: true,
      discriminator: true,
      allowUnionTypes: true,
      unicode: false,
      logger: false,
      ...options,
    });
  }

  /** Gives the name that the validator has in the module. */
  add(schema: unknown): string {
    const name = `check${Object.keys(this.#names).length}`;
    this.#ajv.addSchema(withoutProse(schema), name);
    this.#names[name] = name;
    return name;
  }

  code(tables: Record<string, [key: string, code: string][]>): string {
    const exported = Object.entries(tables).map(
      ([name, rows]) =>
        `export const ${name} = {\n${rows.map(([key, code]) => `${JSON.stringify(key)}: ${code},\n`).join("")}};\n`,
    );
    return `${standalone.default(this.#ajv, this.#names)}\n${exported.join("")}`;
  }
}

const rowsOf = <T>(table: Record<string, T>, code: (entry: T, key: string) => string): [string, string][] =>
  Object.entries(table).map(([key, entry]) => [key, code(entry, key)]);

const VALIDATOR = 'import type { Validator } from "../validation.ts";\n';

/** By file name, the content of `steward/protocol/generated`. */
export function generatedModules(): Record<string, string> {
  const [ops, wire, formats] = [new Module(), new Module(), new Module({ allErrors: true })];
  const happeningFields = rowsOf<{ properties: object }>(HAPPENINGS, ({ properties }) =>
    JSON.stringify(Object.keys(properties)),
  );
  return {
    "ops.js": ops.code({
      OP_CHECKS: rowsOf<OpDeclaration>(
        OPS,
        ({ params, capability }) => `{ validate: ${ops.add(params)}, capability: ${JSON.stringify(capability)} }`,
      ),
    }),
    "ops.d.ts": `${VALIDATOR}import type { OpName } from "../schemas/ops.ts";
import type { Capability } from "../vocabulary.ts";
export const OP_CHECKS: Record<OpName, { validate: Validator; capability: Capability | undefined }>;\n`,

    "plugin-wire.js": wire.code({
      ANSWER_CHECKS: rowsOf<{ answer: object }>(TO_PLUGIN, ({ answer }) => wire.add(answer)),
      PLUGIN_CALLS: rowsOf<{ fields: object; answer: { properties: object }; answeredBy?: string }>(
        FROM_PLUGIN,
        ({ fields, answer, answeredBy }, op) =>
          `{ validate: ${wire.add(fields)}, answeredBy: "${answeredBy ?? `${op}_response`}", hasAnswer: ${Object.keys(answer.properties).length > 0} }`,
      ),
    }),
    "plugin-wire.d.ts": `${VALIDATOR}import type { FromPluginOp, ToPluginOp } from "../schemas/plugin-wire.ts";
export const ANSWER_CHECKS: Record<ToPluginOp, Validator>;
export const PLUGIN_CALLS: Record<FromPluginOp, { validate: Validator; answeredBy: string; hasAnswer: boolean }>;\n`,

    "formats.js": formats.code({
      FORMAT_CHECKS: rowsOf<{ schema: object; tolerant: boolean }>(
        FORMATS,
        ({ schema, tolerant }) => `{ validate: ${formats.add(closed(schema))}, tolerant: ${tolerant} }`,
      ),
    }),
    "formats.d.ts": `${VALIDATOR}import type { FormatName } from "../formats/index.ts";
export const FORMAT_CHECKS: Record<FormatName, { validate: Validator; tolerant: boolean }>;\n`,

    "tables.js": `export const HAPPENING_FIELDS = {\n${happeningFields.map(([type, fields]) => `${type}: ${fields},\n`).join("")}};\n`,
    "tables.d.ts": `import type { HappeningType } from "../schemas/happenings.ts";
export const HAPPENING_FIELDS: Record<HappeningType, string[]>;\n`,
  };
}
