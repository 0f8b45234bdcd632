import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { catalogueOf, evoProgram, Installation } from "./installation.ts";
import { eventually } from "./wait.ts";

const manifestFileOf = (name) =>
  path.join(process.env.EVO_CORE, `crates/evo-acceptance-synthetic/manifests/synthetic-${name}/manifest.oop.toml`);
const fieldOf = (name, key) =>
  new RegExp(`^${key} = "(.+)"`, "m").exec(fs.readFileSync(manifestFileOf(name), "utf8"))[1];

/** Of an acceptance plugin, which tests call by its folder without `synthetic-`. */
export const nameOf = (name) => fieldOf(name, "name");
export const shelfOf = (name) => fieldOf(name, "shelf");

/** Installs acceptance plugins. Each is a name, or `[name, variables, program]`. */
export async function stockAll(site, plugins) {
  for (const [name, variables, program = name] of plugins.map((each) => [each].flat()))
    await site.stock(manifestFileOf(name), evoProgram(`synthetic-${program}-wire`), variables);
}

/** Without what no two runs share: paths, ids, tokens and times. */
export const steady = (site, text) =>
  text
    .replaceAll(site.root, "ROOT")
    .replace(/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g, "ID")
    .replace(/(_token":")[\w-]+/g, "$1TOKEN")
    .replace(/(handle(?:_id)?\W+[a-z]+-)\d+/g, "$1N")
    .replace(/\b1\d{12}\b/g, "TIME")
    .replace(/((?:elapsed|duration)[_ ]ms\W+|current_seq\W+|"seq":)\d+/g, "$1N")
    .replace(/\d+ ms\b/g, "N ms")
    .replace(/mig_\w+/g, "ID")
    .trim();

/** What an acceptance plugin has logged in its state folder, once that is at least `count` lines. */
export function linesOf(site, name, count = 1) {
  const folder = site.path("var/lib/evo/plugins", nameOf(name), "state");
  return eventually(`${count} lines from ${name} under ${site.kind}`, () => {
    const file = fs.readdirSync(folder).find((each) => each.endsWith(".log"));
    const lines = file ? fs.readFileSync(path.join(folder, file), "utf8").split("\n").slice(0, -1) : [];
    return lines.length >= count && lines.map((line) => steady(site, line));
  });
}

/** evo and Steward, each on a root of its own with the same acceptance plugins. */
export class SideBySide {
  static async start(t, plugins, { types, more } = {}) {
    const shelves = plugins.map((each) => shelfOf([each].flat()[0]));
    const pair = new SideBySide();
    pair.sites = ["evo", "steward"].map((kind) =>
      Object.assign(new Installation(t, catalogueOf(shelves, types, more)), { kind }),
    );
    pair.shelves = shelves;
    await pair.each(async (site) => {
      await stockAll(site, plugins);
      await site.boot();
    });
    return pair;
  }

  /** Takes a step on both, and gives evo's result and Steward's. */
  each(step) {
    return Promise.all(this.sites.map(step));
  }

  async same(step) {
    const [evo, steward] = await this.each(step);
    assert.deepEqual(steward, evo);
    return steward;
  }

  /** The tool ends and prints the same under both, and that matches `pattern`. */
  async prints(line, pattern) {
    const text = await this.same(admin(line));
    assert.match(text, pattern);
  }

  /** The tool's output differs, in its wording or on purpose. */
  async differs(line, underEvo, underSteward = underEvo) {
    const [evo, steward] = await this.each(admin(line));
    assert.match(evo, underEvo);
    assert.match(steward, underSteward);
  }

  logs(name, count) {
    return this.same((site) => linesOf(site, name, count));
  }

  restart(signal, between) {
    return this.each(async (site) => {
      await site.stop(signal);
      await between?.(site);
      await site.boot();
    });
  }
}

/** `line` may be a function of the site. The result starts with the exit code. */
const admin = (line) => async (site) => {
  const words = typeof line === "function" ? await line(site) : line;
  const { code, text } = await site.admin(words);
  return `${code}: ${steady(site, text)}`;
};
