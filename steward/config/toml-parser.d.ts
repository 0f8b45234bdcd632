/** The syntax tree of `toml`, which alone knows where each key stands. */
declare module "toml/lib/parser.js" {
  export type ValueNode =
    | { type: "Array"; offset: number; value: ValueNode[] }
    | { type: "InlineTable"; offset: number; value: Assignment[] }
    | { type: "String" | "Integer" | "Float" | "Boolean" | "Date"; offset: number };
  export type Assignment = { type: "Assign" | "InlineTableValue"; offset: number; key: string[]; value: ValueNode };
  export type Header = { type: "ObjectPath" | "ArrayPath"; offset: number; value: string[] };
  const parser: { parse(text: string): (Assignment | Header)[] };
  export default parser;
}
