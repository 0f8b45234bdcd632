import { type Fault, throwIfAny } from "../config/faults.ts";
import { checkFormat, findViolations } from "../config/formats.ts";
import type { TomlDocument } from "../config/toml.ts";
import type { CatalogueFile } from "../protocol/formats/catalogue.ts";
import type { JsonObject } from "../protocol/json.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import type { Path } from "../protocol/validation.ts";
import { Catalogue, OPEN_SLOT } from "./catalogue.ts";
import { findIncoherences } from "./coherence.ts";

/** The lists whose entries are merged by name, with the key that names an entry. Any other value is replaced. */
interface NamedLists {
  [list: string]: { noun: string; key: string; lists: NamedLists };
}
const slots = { noun: "slot", key: "name", lists: {} };
const shelves = { noun: "shelf", key: "name", lists: { slots } };
const NAMED_LISTS: NamedLists = {
  racks: { noun: "rack", key: "name", lists: { shelves } },
  subjects: { noun: "subject type", key: "name", lists: {} },
  relation: { noun: "predicate", key: "predicate", lists: {} },
  reconciliation_pairs: { noun: "pair", key: "id", lists: {} },
};

interface Origin {
  document: TomlDocument;
  path: Path;
}

/** Lays documents on one another, and remembers which one each value came from. */
class Layers {
  readonly merged: JsonObject = {};
  readonly #origins = new Map<string, Origin>();
  /** For an entry that an overlay added: what it may have meant to change instead. */
  readonly #hints = new Map<string, string>();

  add(document: TomlDocument): void {
    this.#merge(this.merged, [], document.json, { document, path: [] }, NAMED_LISTS);
  }

  locate(path: Path, message: string): Fault {
    for (let length = path.length; length >= 0; length--) {
      const origin = this.#origins.get(JSON.stringify(path.slice(0, length)));
      const hint = this.#hints.get(JSON.stringify(path)) ?? "";
      if (origin) return origin.document.fault([...origin.path, ...path.slice(length)], message + hint);
    }
    throw new Error("a catalogue needs a document");
  }

  #merge(into: JsonObject, at: Path, from: JsonObject, origin: Origin, lists: NamedLists): void {
    if (!this.#origins.has(JSON.stringify(at))) this.#origins.set(JSON.stringify(at), origin);
    for (const [key, value] of Object.entries(from)) {
      const here = { document: origin.document, path: [...origin.path, key] };
      const list = Object.hasOwn(lists, key) ? lists[key] : undefined;
      if (list) {
        into[key] ??= [];
        this.#mergeList(into[key] as JsonObject[], [...at, key], value as JsonObject[], here, list);
      } else if (key !== "__proto__") {
        into[key] = value;
        this.#origins.set(JSON.stringify([...at, key]), here);
      }
    }
  }

  #mergeList(
    into: JsonObject[],
    at: Path,
    from: JsonObject[],
    { document, path }: Origin,
    { noun, key, lists }: NamedLists[string],
  ): void {
    const earlier = into.map((entry) => String(entry[key]));
    const seen = new Set<string>();
    for (const [index, entry] of from.entries()) {
      const name = String(entry[key]);
      if (seen.has(name)) {
        throw document.error([...path, index, key], `the ${noun} ${quote(name)} is declared twice`);
      }
      seen.add(name);
      // The slot that a shelf has without declaring it can be changed by its name too.
      const fresh = noun === "slot" && earlier.length === 0 && name === OPEN_SLOT.name ? { ...OPEN_SLOT } : {};
      const position = earlier.includes(name) ? earlier.indexOf(name) : into.push(fresh) - 1;
      if (position >= earlier.length) {
        this.#hints.set(
          JSON.stringify([...at, position]),
          ` from the new ${noun} ${quote(name)}${didYouMean(name, earlier)}`,
        );
      }
      this.#merge(into[position] as JsonObject, [...at, position], entry, { document, path: [...path, index] }, lists);
    }
  }
}

/** Applies overlays to a catalogue, in order, and validates the result whole. Throws a `FileError`. */
export function composeCatalogue(base: TomlDocument, overlays: TomlDocument[] = []): Catalogue {
  checkFormat("catalogue", base);
  for (const overlay of overlays) checkFormat("overlay", overlay);
  const layers = new Layers();
  for (const document of [base, ...overlays]) layers.add(document);

  // Each file is sound by now, so all that can be wrong is a key that a new entry lacks.
  const incomplete = findViolations("catalogue", layers.merged).errors;
  throwIfAny(
    incomplete.map(({ path, message }) => layers.locate(path, message.replace(/^\S*\.(?=\w+ is missing$)/, ""))),
  );
  const merged = layers.merged as CatalogueFile;
  const faults: Fault[] = [];
  for (const { path, message, tolerated } of findIncoherences(merged)) {
    (tolerated ? base.warnings : faults).push(layers.locate(path, message));
  }
  throwIfAny(faults);
  return new Catalogue(merged);
}
