import type { ErrorObject } from "ajv";
import { isObject } from "./json.ts";
import { didYouMean, nearest, quote } from "./suggest.ts";

/** A function that ajv compiled, at build time for the steward's own schemas. */
export interface Validator<T = unknown> {
  (value: unknown): value is T;
  errors?: ErrorObject[] | null;
}

export type Path = readonly (string | number)[];

export interface Violation {
  path: Path;
  message: string;
  unknownKey: boolean;
}

export function showPath(path: Path): string {
  return path.map((step, index) => (typeof step === "number" ? `[${step}]` : index ? `.${step}` : step)).join("");
}

/** Words what `validator` found in its last run. Only a wrong choice from a list is quoted: others may be secrets. */
export function violationsOf(validator: Validator, whole: string): Violation[] {
  const errors = (validator.errors ?? []).filter(
    ({ keyword, params }) => keyword !== "anyOf" && !(keyword === "type" && params.type === "null"),
  );
  return (errors.length > 0 ? errors : (validator.errors ?? [])).map((error) => describe(error, whole));
}

export function firstViolation(validator: Validator, whole: string): string {
  return violationsOf(validator, whole)[0]?.message ?? `${whole} is not valid`;
}

function describe(error: ErrorObject, whole: string): Violation {
  const path = error.instancePath
    .split("/")
    .slice(1)
    .map((step) => (/^\d+$/.test(step) ? Number(step) : step.replaceAll("~1", "/").replaceAll("~0", "~")));
  const name = showPath(path) || whole;
  const known = Object.keys(error.parentSchema?.properties ?? {});
  const at = (message: string, where: Path = path): Violation => ({ path: where, message, unknownKey: false });

  switch (error.keyword) {
    case "additionalProperties": {
      const key = String(error.params.additionalProperty);
      const message = `unknown key ${quote(key)} in ${name}${didYouMean(key, known)}`;
      return { path: [...path, key], message, unknownKey: true };
    }
    case "required": {
      const key = String(error.params.missingProperty);
      const strays = Object.keys(isObject(error.data) ? error.data : {}).filter((each) => !known.includes(each));
      const stray = nearest(key, strays);
      if (stray === undefined) return at(`${showPath([...path, key])} is missing`);
      return at(`${name} has ${quote(stray)} and lacks ${quote(key)}; did you mean ${quote(key)}?`, [...path, stray]);
    }
    case "enum": {
      const allowed = (error.params.allowedValues as unknown[]).filter((value) => value !== null);
      const choices = allowed.map((value) => JSON.stringify(value)).join(", ");
      if (typeof error.data !== "string") return at(`${name} must be one of ${choices}`);
      return at(
        `${name} must be one of ${choices}, not ${quote(error.data)}${didYouMean(error.data, allowed.map(String))}`,
      );
    }
    case "discriminator": {
      const variants = (error.parentSchema?.oneOf ?? []) as { properties: { kind: { const: string } } }[];
      const kinds = variants.map((variant) => variant.properties.kind.const);
      const hint = didYouMean(String(error.params.tagValue), kinds);
      return at(`${showPath([...path, "kind"])} must be one of ${kinds.map(quote).join(", ")}${hint}`);
    }
    case "const":
      return at(`${name} must be ${JSON.stringify(error.params.allowedValue)}`);
    case "type":
      return at(`${name} must be ${showTypes(error.params.type)}, not ${typeName(error.data)}`);
    case "pattern":
      return at(`${name} must ${error.parentSchema?.$comment ?? `match ${error.params.pattern}`}`);
    case "minLength":
    case "minItems":
      return at(`${name} ${error.params.limit === 1 ? "must not be empty" : error.message}`);
    default:
      return at(`${name} ${error.message?.replace("NOT", "not")}`);
  }
}

const TYPE_NAMES: Record<string, string> = {
  string: "text",
  integer: "a whole number",
  number: "a number",
  boolean: "true or false",
  array: "a list",
  object: "a table",
};

function showTypes(types: string | string[]): string {
  const names = String(types).split(",");
  return names.flatMap((type) => TYPE_NAMES[type] ?? (names.length > 1 ? [] : type)).join(" or ");
}

function typeName(value: unknown): string {
  if (value === null || typeof value === "boolean") return String(value);
  return TYPE_NAMES[Array.isArray(value) ? "array" : typeof value] ?? "nothing";
}
