/** JSON's strings, booleans and lists of strings are TOML's too, but for the one control that JSON leaves bare. */
export const tomlValue = (value: unknown): string =>
  Array.isArray(value) ? `[${value.map(tomlValue).join(", ")}]` : JSON.stringify(value).replaceAll("\x7f", "\\u007F");

export const tomlTable = (header: string, values: object): string =>
  `${header}\n${Object.entries(values)
    .flatMap(([key, value]) => (value === undefined ? [] : `${key} = ${tomlValue(value)}\n`))
    .join("")}`;
