import parser, { type Assignment, type ValueNode } from "toml/lib/parser.js";
import type { Path } from "../protocol/validation.ts";

/** Where each table, key and list item of a well-formed TOML text stands. */
export class TomlPositions {
  readonly #text: string;
  readonly #offsets = new Map<string, number>();
  /** Each header and assignment, in order, with the path that it defines. */
  readonly statements: { path: Path; offset: number }[] = [];

  constructor(text: string) {
    this.#text = text;
    const lastIndexes = new Map<string, number>();
    let table: Path = [];
    for (const node of parser.parse(text)) {
      if ("key" in node) {
        this.#assign(table, node);
        this.statements.push({ path: [...table, ...node.key], offset: node.offset });
        continue;
      }
      table = [];
      for (const [depth, key] of node.value.entries()) {
        table = [...table, key];
        const id = JSON.stringify(table);
        if (node.type === "ArrayPath" && depth === node.value.length - 1)
          lastIndexes.set(id, (lastIndexes.get(id) ?? -1) + 1);
        const index = lastIndexes.get(id);
        if (index !== undefined) table = [...table, index];
      }
      this.#mark(table, node.offset);
      this.statements.push({ path: table, offset: node.offset });
    }
  }

  /** The line of `path`, or else of its nearest ancestor in the file. */
  lineOf(path: Path): number {
    for (let length = path.length; length > 0; length--) {
      const offset = this.#offsets.get(JSON.stringify(path.slice(0, length)));
      if (offset !== undefined) return this.#lineAt(offset);
    }
    return 1;
  }

  #lineAt(offset: number): number {
    let line = 1;
    for (let at = this.#text.indexOf("\n"); at >= 0 && at < offset; at = this.#text.indexOf("\n", at + 1)) line++;
    return line;
  }

  #mark(path: Path, offset: number): void {
    for (let length = path.length; length > 0; length--) {
      const id = JSON.stringify(path.slice(0, length));
      if (length < path.length && this.#offsets.has(id)) return;
      this.#offsets.set(id, offset);
    }
  }

  #assign(table: Path, { key, value, offset }: Assignment): void {
    this.#mark([...table, ...key], offset);
    this.#descend([...table, ...key], value);
  }

  #descend(path: Path, node: ValueNode): void {
    if (node.type === "InlineTable") for (const member of node.value) this.#assign(path, member);
    if (node.type !== "Array") return;
    for (const [index, item] of node.value.entries()) {
      this.#mark([...path, index], item.offset);
      this.#descend([...path, index], item);
    }
  }
}
