// Compiles the steward's own schemas ahead of time: the daemon then needs neither ajv nor TypeBox to start.

import { Ajv, type Options } from "ajv";
import standalone from "ajv/dist/standalone/index.js";
import { transformSync } from "esbuild";
import { FORMATS } from "../../steward/protocol/formats/index.ts";
import { isObject } from "../../steward/protocol/json.ts";
import { WatchCondition } from "../../steward/protocol/schemas/automation.ts";
import { HAPPENINGS } from "../../steward/protocol/schemas/happenings.ts";
import { OPS, type OpDeclaration } from "../../steward/protocol/schemas/ops.ts";
import { FROM_PLUGIN, TO_PLUGIN } from "../../steward/protocol/schemas/plugin-wire.ts";
import { PromptResponse, PromptType } from "../../steward/protocol/schemas/prompts.ts";

export const GENERATED = "steward/protocol/generated";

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

// `unicode: false` measures text in code units, which needs no helper at run time.
const OPTIONS: Options = { discriminator: true, allowUnionTypes: true, unicode: false, logger: false };

/** Loads the validator that can say what is wrong only when something is: it is five times the size. */
const twoTier = (name: string) => `import { createRequire } from "node:module";
const load = createRequire(import.meta.url);
function explained(quick, name) {
  const validate = (value) => {
    if (quick(value)) return true;
    const thorough = load(load.resolve("steward/package.json").replace(/package\\.json$/, "dist/explain-${name}.cjs"))[name];
    thorough(value);
    validate.errors = thorough.errors;
    return false;
  };
  return validate;
}
`;

/** ajv still collects an empty object for each error, which is most of what it writes; only their count matters. */
function shrink(code: string): string {
  const counted = code.replace(
    /const (err\d+) = \{\};if\(vErrors === null\)\{vErrors = \[\1\];\}else \{vErrors\.push\(\1\);\}/g,
    "",
  );
  return transformSync(counted, { minify: true }).code;
}

class Module {
  readonly #name: string;
  readonly #quick = new Ajv({ ...OPTIONS, code: { source: true, esm: true }, messages: false });
  readonly #thorough: Ajv;
  readonly #checks: Record<string, string> = {};

  constructor(name: string, options: Options = {}) {
    this.#name = name;
    this.#thorough = new Ajv({ ...OPTIONS, code: { source: true }, verbose: true, ...options });
  }

  /** Gives the expression for the schema's validator. */
  add(schema: unknown): string {
    const check = `check${Object.keys(this.#checks).length}`;
    // Under `not`, ajv writes no code to describe errors.
    this.#quick.addSchema({ not: { not: withoutProse(schema) } }, check);
    this.#thorough.addSchema(withoutProse(schema), check);
    this.#checks[check] = check;
    return `explained(${check}, "${check}")`;
  }

  files(tables: Record<string, [key: string, code: string][]>): Record<string, string> {
    const exported = Object.entries(tables).map(
      ([name, rows]) =>
        `export const ${name} = {\n${rows.map(([key, code]) => `${JSON.stringify(key)}: ${code},\n`).join("")}};\n`,
    );
    return {
      [`${GENERATED}/${this.#name}.js`]: `${twoTier(this.#name)}${shrink(standalone.default(this.#quick, this.#checks))}\n${exported.join("")}`,
      [`dist/explain-${this.#name}.cjs`]: standalone.default(this.#thorough, this.#checks),
    };
  }
}

const rowsOf = <T>(table: Record<string, T>, code: (entry: T, key: string) => string): [string, string][] =>
  Object.entries(table).map(([key, entry]) => [key, code(entry, key)]);

const VALIDATOR = 'import type { Validator } from "../validation.ts";\n';

/** By path, every generated file. */
export function generatedModules(): Record<string, string> {
  const [ops, wire, formats] = [
    new Module("ops"),
    new Module("plugin-wire"),
    new Module("formats", { allErrors: true }),
  ];
  const happeningFields = rowsOf<{ properties: object }>(HAPPENINGS, ({ properties }) =>
    JSON.stringify(Object.keys(properties)),
  );
  return {
    ...ops.files({
      NESTED_CHECKS: rowsOf({ WatchCondition, PromptType, PromptResponse }, (schema) => ops.add(schema)),
      OP_CHECKS: rowsOf<OpDeclaration>(
        OPS,
        ({ params, capability }) => `{ validate: ${ops.add(params)}, capability: ${JSON.stringify(capability)} }`,
      ),
    }),
    [`${GENERATED}/ops.d.ts`]: `${VALIDATOR}import type { OpName } from "../schemas/ops.ts";
import type { Capability } from "../vocabulary.ts";
export const NESTED_CHECKS: Record<"WatchCondition" | "PromptType" | "PromptResponse", Validator>;
export const OP_CHECKS: Record<OpName, { validate: Validator; capability: Capability | undefined }>;\n`,

    ...wire.files({
      ANSWER_CHECKS: rowsOf<{ answer: object }>(TO_PLUGIN, ({ answer }) => wire.add(answer)),
      PLUGIN_CALLS: rowsOf<{ fields: object; answer: { properties: object }; answeredBy?: string }>(
        FROM_PLUGIN,
        ({ fields, answer, answeredBy }, op) =>
          `{ validate: ${wire.add(fields)}, answeredBy: "${answeredBy ?? `${op}_response`}", hasAnswer: ${Object.keys(answer.properties).length > 0} }`,
      ),
    }),
    [`${GENERATED}/plugin-wire.d.ts`]: `${VALIDATOR}import type { FromPluginOp, ToPluginOp } from "../schemas/plugin-wire.ts";
export const ANSWER_CHECKS: Record<ToPluginOp, Validator>;
export const PLUGIN_CALLS: Record<FromPluginOp, { validate: Validator; answeredBy: string; hasAnswer: boolean }>;\n`,

    ...formats.files({
      FORMAT_CHECKS: rowsOf<{ schema: object; tolerant: boolean }>(
        FORMATS,
        ({ schema, tolerant }) => `{ validate: ${formats.add(closed(schema))}, tolerant: ${tolerant} }`,
      ),
    }),
    [`${GENERATED}/formats.d.ts`]: `${VALIDATOR}import type { FormatName } from "../formats/index.ts";
export const FORMAT_CHECKS: Record<FormatName, { validate: Validator; tolerant: boolean }>;\n`,

    [`${GENERATED}/tables.js`]: `export const HAPPENING_FIELDS = {\n${happeningFields.map(([type, fields]) => `${type}: ${fields},\n`).join("")}};\n`,
    [`${GENERATED}/tables.d.ts`]: `import type { HappeningType } from "../schemas/happenings.ts";
export const HAPPENING_FIELDS: Record<HappeningType, string[]>;\n`,
  };
}
