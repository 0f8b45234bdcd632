import type { CatalogueFile } from "../protocol/formats/catalogue.ts";
import type { Cardinality } from "../protocol/schemas/shared.ts";
import type { TrustClass } from "../protocol/vocabulary.ts";

export interface Slot {
  name: string;
  admit: string[];
  minTrust: TrustClass;
  required: boolean;
  disabled: boolean;
  /** Its place among all slots, in the order of racks, shelves and slots. */
  rank: number;
}

export interface Shelf {
  name: string;
  /** `rack.shelf` */
  address: string;
  shape: number;
  olderShapes: number[];
  description: string | undefined;
  required: boolean;
  slots: Slot[];
}

export interface Rack {
  name: string;
  charter: string;
  shelves: Shelf[];
}

export interface SubjectType {
  /** Absent when any shelf may. */
  claimedBy: string[] | undefined;
  contributorsByFacet: Map<string, string[]>;
}

export interface Predicate {
  sourceTypes: string[];
  targetTypes: string[];
  sourceCardinality: Cardinality;
  targetCardinality: Cardinality;
}

export type ReconciliationPair = NonNullable<CatalogueFile["reconciliation_pairs"]>[number];

export const ANY_TYPE = "*";
export const OPEN_SLOT = { name: "default", admit: ["*"] };

/** A valid catalogue with its overlays applied. Disabled racks and shelves are not in it. Never changes. */
export class Catalogue {
  static readonly EMPTY = new Catalogue({ schema_version: 1 });

  readonly revision: number;
  readonly racks = new Map<string, Rack>();
  readonly shelves = new Map<string, Shelf>();
  readonly subjectTypes = new Map<string, SubjectType>();
  readonly predicates = new Map<string, Predicate>();
  readonly pairs: ReconciliationPair[];
  #slotCount = 0;

  constructor(file: CatalogueFile) {
    this.revision = file.revision ?? 0;
    for (const { name, charter, shelves = [], disabled } of file.racks ?? []) {
      if (disabled) continue;
      const inUse = shelves.filter((shelf) => !shelf.disabled).map((shelf) => this.#addShelf(name, shelf));
      this.racks.set(name, { name, charter, shelves: inUse });
    }
    for (const { name, claimed_by, facets = {} } of file.subjects ?? []) {
      this.subjectTypes.set(name, { claimedBy: claimed_by, contributorsByFacet: new Map(Object.entries(facets)) });
    }
    for (const relation of file.relation ?? []) {
      this.predicates.set(relation.predicate, {
        sourceTypes: [relation.source_type].flat(),
        targetTypes: [relation.target_type].flat(),
        sourceCardinality: relation.source_cardinality ?? "many",
        targetCardinality: relation.target_cardinality ?? "many",
      });
    }
    this.pairs = (file.reconciliation_pairs ?? []).filter(
      (pair) => this.shelves.has(pair.composer_shelf) && this.shelves.has(pair.warden_shelf),
    );
  }

  /** A slot that is no longer declared comes after all others. */
  rankOf(shelf: string, slot: string): number {
    return this.shelves.get(shelf)?.slots.find((each) => each.name === slot)?.rank ?? this.#slotCount;
  }

  #addShelf(rack: string, written: WrittenShelf): Shelf {
    const slots: NonNullable<WrittenShelf["slots"]> = written.slots?.length ? written.slots : [OPEN_SLOT];
    const shelf: Shelf = {
      name: written.name,
      address: `${rack}.${written.name}`,
      shape: written.shape,
      olderShapes: written.shape_supports ?? [],
      description: written.description,
      required: written.required ?? false,
      slots: slots.map((slot) => ({
        name: slot.name,
        admit: slot.admit,
        minTrust: slot.min_trust ?? "sandbox",
        required: (slot.required ?? false) && !slot.disabled,
        disabled: slot.disabled ?? false,
        rank: this.#slotCount++,
      })),
    };
    this.shelves.set(shelf.address, shelf);
    return shelf;
  }
}

type WrittenShelf = NonNullable<NonNullable<CatalogueFile["racks"]>[number]["shelves"]>[number];
