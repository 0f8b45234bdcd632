import fs from "node:fs";
import { inPackage } from "../../steward/config/package.ts";

const FENCE = /^( *)```(\S*) *(.*)\n([\s\S]*?)^\1```$/gm;

function read(name) {
  const text = fs.readFileSync(inPackage(name), "utf8");
  const blocks = [...text.matchAll(FENCE)].map(({ 1: indent, 2: language, 3: tag, 4: body, index }) => {
    const code = body.replace(new RegExp(`^${indent}`, "gm"), "");
    const file = /^(?:#|\/\/) ([\w./-]+\.(?:toml|ts|m?js))\n/.exec(code)?.[1];
    return { language, tag, code, file, where: `${name}:${text.slice(0, index).split("\n").length}` };
  });
  return { name, blocks, prose: text.replace(FENCE, "") };
}

const inDocs = fs.readdirSync(inPackage("docs"), { recursive: true }).filter((file) => file.endsWith(".md"));

/** Every page of the manual. A new one joins the tests by being in `docs/`. */
export const PAGES = ["README.md", "catalogue-schemas/README.md", ...inDocs.sort().map((file) => `docs/${file}`)].map(
  read,
);

export const pageNamed = (name) => PAGES.find((page) => page.name === name);

/** The cells of the table under a heading, without its head. */
export function tableUnder(name, heading) {
  const section = pageNamed(name)
    .prose.split(/^#+ /m)
    .find((each) => each.startsWith(`${heading}\n`));
  const rows = section.split("\n").filter((line) => line.startsWith("|"));
  return rows.slice(2).map((row) =>
    row
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );
}
