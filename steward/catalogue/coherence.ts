import type { CatalogueFile } from "../protocol/formats/catalogue.ts";
import { HAPPENING_FIELDS } from "../protocol/generated/tables.js";
import { didYouMean, quote } from "../protocol/suggest.ts";
import type { Path } from "../protocol/validation.ts";
import { ANY_TYPE } from "./catalogue.ts";

export interface Incoherence {
  path: Path;
  message: string;
  /** Worth a warning only, because evo admits it. */
  tolerated?: boolean;
}

/** Each costs a search for the nearest name. Warnings count apart, so that they never crowd out an error. */
const MOST_STRAY_NAMES = 100;

type Relation = NonNullable<CatalogueFile["relation"]>[number];

/** Finds what a schema cannot: names that lead nowhere, and inverses that do not match. */
export function findIncoherences(catalogue: CatalogueFile): Incoherence[] {
  const { racks = [], subjects = [], relation: relations = [], reconciliation_pairs: pairs = [] } = catalogue;
  const found: Incoherence[] = [];
  const strays = { errors: 0, warnings: 0 };
  const refer = (path: Path, what: string, name: string, declared: Set<string>, tolerated = false): void => {
    if (!declared.has(name) && strays[tolerated ? "warnings" : "errors"]++ < MOST_STRAY_NAMES)
      found.push({
        path,
        message: `the ${what} ${quote(name)} is not declared${didYouMean(name, declared)}`,
        tolerated,
      });
  };

  const shelves = new Set<string>();
  for (const [r, rack] of racks.entries()) {
    for (const [s, shelf] of (rack.shelves ?? []).entries()) {
      shelves.add(`${rack.name}.${shelf.name}`);
      const supported = shelf.shape_supports ?? [];
      if (supported.includes(shelf.shape) || new Set(supported).size < supported.length) {
        const message = "shape_supports lists each other admitted shape once, and not the shelf's own";
        found.push({ path: ["racks", r, "shelves", s, "shape_supports"], message });
      }
    }
  }

  // A factory's instances have its shelf as their type.
  const types = new Set([ANY_TYPE, ...subjects.map((subject) => subject.name), ...shelves]);
  for (const [index, { name, claimed_by = [], facets = {} }] of subjects.entries()) {
    if (name === ANY_TYPE)
      found.push({ path: ["subjects", index, "name"], message: '"*" stands for any type, and cannot name one' });
    for (const [n, shelf] of claimed_by.entries()) refer(["subjects", index, "claimed_by", n], "shelf", shelf, shelves);
    for (const [facet, contributors] of Object.entries(facets)) {
      for (const [n, shelf] of contributors.entries())
        refer(["subjects", index, "facets", facet, n], "shelf", shelf, shelves);
    }
  }

  const predicates = new Map(relations.map((relation) => [relation.predicate, relation]));
  for (const [index, relation] of relations.entries()) {
    for (const end of ["source_type", "target_type"] as const) {
      const names = [relation[end]].flat();
      if (names.length === 0) found.push({ path: ["relation", index, end], message: `${end} must name a type` });
      for (const type of names) refer(["relation", index, end], "subject type", type, types);
    }
    if (relation.inverse === undefined) continue;
    const path = ["relation", index, "inverse"];
    const inverse = predicates.get(relation.inverse);
    if (!inverse) refer(path, "predicate", relation.inverse, new Set(predicates.keys()));
    else if (!mirrors(relation, inverse)) {
      found.push({
        path,
        message: `${quote(inverse.predicate)} must have inverse = ${quote(relation.predicate)}, and the same types swapped`,
      });
    }
  }

  const happenings = new Set(Object.keys(HAPPENING_FIELDS));
  for (const [index, pair] of pairs.entries()) {
    for (const end of ["composer_shelf", "warden_shelf"] as const)
      refer(["reconciliation_pairs", index, end], "shelf", pair[end], shelves);
    for (const [n, type] of pair.trigger_variants.entries()) {
      refer(["reconciliation_pairs", index, "trigger_variants", n], "type of happening", type, happenings, true);
    }
  }
  return found;
}

function mirrors(relation: Relation, inverse: Relation): boolean {
  const asSet = (types: string | string[]) => JSON.stringify([...new Set([types].flat())].sort());
  return (
    inverse.inverse === relation.predicate &&
    asSet(relation.source_type) === asSet(inverse.target_type) &&
    asSet(relation.target_type) === asSet(inverse.source_type)
  );
}
