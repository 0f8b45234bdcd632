// Schemas are values only at build time. The daemon imports their types, and the validators generated from them.
import { type Static, type TObject, type TProperties, type TSchema, Type } from "@sinclair/typebox";
import { LIMITS } from "../limits.ts";

export type Infer<T extends TSchema> = Static<T>;

const described = (description?: string) => (description ? { description } : {});

export const object = <T extends TProperties>(properties: T, description?: string) =>
  Type.Object(properties, described(description));

export const name = (description?: string) =>
  Type.String({ minLength: 1, maxLength: LIMITS.nameLength, ...described(description) });

export const text = (description?: string) => Type.String({ maxLength: LIMITS.textLength, ...described(description) });

export const longText = (description?: string) => Type.String(described(description));

/** `rule` completes "… must" in the message for a mismatch. */
export const matching = (pattern: string, rule: string, description?: string) =>
  Type.String({ pattern, maxLength: LIMITS.nameLength, $comment: rule, ...described(description) });

export const base64 = (description?: string) => Type.String({ contentEncoding: "base64", ...described(description) });

export const count = (description?: string, minimum = 0, maximum?: number) =>
  Type.Integer({ minimum, ...(maximum !== undefined && { maximum }), ...described(description) });

export const flag = (description?: string) => Type.Boolean(described(description));

export const json = (description?: string) => Type.Unknown(described(description));

export const literal = <const T extends string | number | boolean>(value: T) => Type.Literal(value);

export const choice = <const T extends readonly string[]>(values: T, description?: string) =>
  Type.Unsafe<T[number]>({ type: "string", enum: values, ...described(description) });

/** A list that a peer sends, so bounded. */
export const list = <T extends TSchema>(items: T, description?: string) =>
  Type.Array(items, { maxItems: LIMITS.listLength, ...described(description) });

export const longList = <T extends TSchema>(items: T, description?: string) =>
  Type.Array(items, described(description));

/** Bytes as evo writes them in some frames: a list of their values. */
export const byteList = () => longList(count(undefined, 0, 255));

export const dictionary = <T extends TSchema>(values: T, description?: string) =>
  Type.Unsafe<Record<string, Static<T>>>({ type: "object", additionalProperties: values, ...described(description) });

export const optional = <T extends TSchema>(schema: T) => Type.Optional(schema, true);

export function nullable<T extends TSchema>(schema: T) {
  if (schema.type === undefined || schema.oneOf) {
    return Type.Unsafe<Static<T> | null>({ anyOf: [{ type: "null" }, schema], ...described(schema.description) });
  }
  const values = schema.enum && { enum: [...schema.enum, null] };
  return Type.Unsafe<Static<T> | null>({ ...schema, type: [schema.type, "null"], ...values });
}

/** Absent or null: evo's peers write either for "none". */
export const maybe = <T extends TSchema>(schema: T) => optional(nullable(schema));

type Variant<T extends Record<string, TProperties>> = {
  [Kind in keyof T]: { kind: Kind } & Static<TObject<T[Kind]>>;
}[keyof T];

/** A union told apart by its `kind` member. */
export function tagged<T extends Record<string, TProperties>>(variants: T, description?: string) {
  const oneOf = Object.entries(variants).map(([kind, fields]) => Type.Object({ kind: Type.Literal(kind), ...fields }));
  return Type.Unsafe<Variant<T>>({
    type: "object",
    required: ["kind"],
    discriminator: { propertyName: "kind" },
    oneOf,
    ...described(description),
  });
}

/** Gives a schema the name that the reference shows it under. */
export const titled = <T extends TSchema>(title: string, schema: T): T => ({ ...schema, title });

/** Stands for a titled schema where it cannot be inlined. */
export const reference = <T>(title: string) => Type.Unsafe<T>({ type: "object", title });
