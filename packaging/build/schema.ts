/** As much of JSON Schema as the steward's own schemas use. */
export interface Schema {
  type?: string | string[];
  title?: string;
  description?: string;
  /** Completes "… must". */
  $comment?: string;
  const?: unknown;
  enum?: unknown[];
  contentEncoding?: string;
  minimum?: number;
  maximum?: number;
  items?: Schema;
  properties?: Record<string, Schema>;
  required?: string[];
  additionalProperties?: Schema | boolean;
  anyOf?: Schema[];
  oneOf?: Schema[];
  discriminator?: { propertyName: string };
}

export const variantsOf = (schema: Schema): Schema[] | undefined => schema.oneOf ?? schema.anyOf;

/** The schema of a dictionary's values. */
export const valuesOf = ({ additionalProperties }: Schema): Schema | undefined =>
  typeof additionalProperties === "object" ? additionalProperties : undefined;

export function childrenOf(schema: Schema): Schema[] {
  const children = [...Object.values(schema.properties ?? {}), schema.items, valuesOf(schema)];
  return [...children, ...(variantsOf(schema) ?? [])].filter((child) => child !== undefined);
}

export const isNullable = (schema: Schema): boolean =>
  [schema.type].flat().includes("null") || (schema.anyOf?.some(({ type }) => type === "null") ?? false);

export function withoutNull(schema: Schema): Schema {
  if (!isNullable(schema)) return schema;
  const { anyOf, ...rest } = schema;
  const others = anyOf?.filter(({ type }) => type !== "null");
  if (others) return others.length === 1 ? { ...others[0], ...rest } : { ...rest, anyOf: others };
  return {
    ...schema,
    type: [schema.type ?? []].flat().filter((type) => type !== "null"),
    enum: schema.enum?.filter((value) => value !== null),
  };
}

/** What `reference()` makes: a title, and nothing of the type that it stands for. */
export const isReference = (schema: Schema): boolean =>
  schema.title !== undefined && [schema.type].flat().includes("object") && childrenOf(schema).length === 0;
