import { FORMATS } from "../../steward/protocol/formats/index.ts";
import { code, type Notation, table } from "./notation.ts";
import { type Schema, valuesOf } from "./schema.ts";

const WHERE: Record<string, string> = {
  settings: "`/etc/evo/evo.toml`.",
  catalogue: "`/opt/evo/catalogue/default.toml`.",
  overlay: "`/etc/evo/catalogue.d/*.toml`. An entry that changes another needs only its name, `predicate` or `id`.",
  "shelf-shape": "`/opt/evo/catalogue/schemas/<rack>/<shelf>.v<N>.toml`.",
  "rack-index": "Beside a rack's shapes.",
  manifest: "At the top of a bundle.",
  "key-meta": "`<name>.meta.toml`, beside the public key `<name>.pem`.",
  revocations: "`/etc/evo/revocations.toml`.",
  "client-acl": "`/etc/evo/client_acl.toml`.",
};

/** Equal for two tables that take the same keys with the same types. */
const outlineOf = (schema: Schema): string =>
  JSON.stringify(schema.properties, (key, value) =>
    (key === "required" && Array.isArray(value)) || (key === "description" && typeof value === "string")
      ? undefined
      : value,
  );

/** The table that a key holds, with the key's path as TOML heads it. */
function tableIn(schema: Schema, path: string): [Schema, string, string] | undefined {
  const values = valuesOf(schema);
  if (schema.properties) return [schema, path, `[${path}]`];
  if (schema.items?.properties) return [schema.items, path, `[[${path}]]`];
  return values?.properties ? [values, `${path}.<name>`, `[${path}.<name>]`] : undefined;
}

/** A section for each format. A table that has been written out already is only named. */
export function fileSections(notation: Notation): string[] {
  const written = new Map<string, string>();
  const rowsOf = ({ properties = {}, required = [] }: Schema, parent: string): string[][] => {
    const [values, tables]: [string[][], string[][]] = [[], []];
    for (const [key, member] of Object.entries(properties)) {
      const need = required.includes(key) ? "yes" : "";
      const rule = member.$comment ?? member.items?.$comment;
      const notes = [member.description, rule && `Must ${rule}.`].filter(Boolean).join(" ");
      const [inner, path = "", header = ""] = tableIn(member, parent ? `${parent}.${key}` : key) ?? [];
      if (!inner) {
        values.push([code(key), notation.type(member), need, notes]);
        continue;
      }
      const twin = written.get(outlineOf(inner));
      if (!twin) written.set(outlineOf(inner), header);
      tables.push([`**${code(header)}**`, twin ? `as ${code(twin)} above` : "", need, notes]);
      if (!twin) tables.push(...rowsOf(inner, path));
    }
    return [...values, ...tables];
  };
  return Object.entries(FORMATS).flatMap(([name, { title, schema, tolerant }]) => [
    `## ${title}`,
    [
      WHERE[name],
      `An unknown key is ${tolerant ? "a warning" : "an error"}.`,
      `Schema: [${name}.schema.json](../../catalogue-schemas/${name}.schema.json).`,
    ]
      .filter(Boolean)
      .join(" "),
    table(["Key", "Type", "Required", "Notes"], rowsOf(schema, "")),
  ]);
}
