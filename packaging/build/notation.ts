// Writes schemas as short Markdown.
import { childrenOf, isNullable, isReference, type Schema, valuesOf, variantsOf, withoutNull } from "./schema.ts";

export const code = (text: string): string => `\`${text}\``;

export const table = (titles: string[], rows: string[][]): string =>
  [titles, titles.map(() => "---"), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`)
    .join("\n");

const isTrivial = (schema: Schema): boolean => schema.properties !== undefined && childrenOf(schema).length === 0;

/** A titled schema is written once, on the page of types, and linked to from everywhere else. */
export class Notation {
  readonly definitions = new Map<string, Schema>();

  constructor(roots: Schema[]) {
    const collect = (schema: Schema): void => {
      if (schema.title && !isReference(schema) && !this.definitions.has(schema.title))
        this.definitions.set(schema.title, withoutNull(schema));
      childrenOf(schema).forEach(collect);
    };
    roots.forEach(collect);
  }

  type(schema: Schema): string {
    if (isNullable(schema)) return `${this.type(withoutNull(schema))} or null`;
    if (schema.title) return this.#link(schema.title);
    if (schema.const !== undefined) return code(JSON.stringify(schema.const));
    const choices =
      schema.enum?.map((value) => code(JSON.stringify(value))) ?? variantsOf(schema)?.map((each) => this.type(each));
    if (choices) return choices.join(" or ");
    if (schema.properties) return `{${this.members(schema)}}`;
    return [schema.type ?? "JSON"]
      .flat()
      .map((type) => this.#plain(type, schema))
      .join(" or ");
  }

  members({ properties = {}, required = [] }: Schema): string {
    const member = ([key, value]: [string, Schema]) =>
      required.includes(key)
        ? `${code(key)}: ${this.type(value)}`
        : `${code(`${key}?`)}: ${this.type(withoutNull(value))}`;
    return Object.entries(properties).map(member).join(", ");
  }

  /** The descriptions inside a schema, each after its member's path. Those of a titled one stay with its definition. */
  notes(schema: Schema, path = ""): string[] {
    if (schema.title) return [];
    const own = Object.entries(schema.properties ?? {}).flatMap(([key, member]) => {
      const here = path ? `${path}.${key}` : key;
      const isOwn = member.description !== this.definitions.get(member.title ?? "")?.description;
      return [
        ...(member.description && isOwn ? [`${code(here)}: ${member.description}`] : []),
        ...this.notes(member, here),
      ];
    });
    const inner = [schema.items, valuesOf(schema), ...(variantsOf(schema) ?? [])];
    return [...new Set([...own, ...inner.flatMap((each) => (each ? this.notes(each, path) : []))])];
  }

  /** A list item, with the notes as a list under it. Nothing for an object with no members. */
  item(label: string, schema: Schema | undefined): string[] {
    if (!schema || isTrivial(schema)) return [];
    return [`- ${label}${this.type(schema)}`, ...this.notes(schema).map((note) => `  - ${note}`)];
  }

  #plain(type: string, schema: Schema): string {
    const inner = (each: Schema) =>
      / or /.test(this.type(each).replace(/\{.*\}/, "")) ? `(${this.type(each)})` : this.type(each);
    const values = valuesOf(schema);
    if (type === "array" && schema.items) return `list of ${inner(schema.items)}`;
    if (type === "object" && values) return `map of ${inner(values)}`;
    if (type !== "integer" && type !== "number") return schema.contentEncoding ?? type;
    if (schema.maximum !== undefined) return `${type} ${schema.minimum ?? ""}..${schema.maximum}`;
    return schema.minimum ? `${type} from ${schema.minimum}` : type;
  }

  #link(title: string): string {
    if (this.definitions.has(title)) return `[${title}](types.md#${title.toLowerCase().replaceAll(" ", "-")})`;
    return title === "Happening" ? "[Happening](happenings.md)" : title;
  }
}
