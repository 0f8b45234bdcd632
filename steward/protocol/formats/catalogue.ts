import { type TObject, Type } from "@sinclair/typebox";
import {
  choice,
  count,
  dictionary,
  flag,
  type Infer,
  json,
  list,
  literal,
  longText,
  name,
  object,
  optional,
} from "../schemas/kit.ts";
import { Cardinality } from "../schemas/shared.ts";
import { namePatterns, segment, shelfName, trustClass } from "./common.ts";

const disabled = { disabled: optional(flag("Take it out of use.")) };

const Slot = object({
  name: segment("Unique on its shelf."),
  admit: namePatterns("The plugins that may fill it; an earlier pattern is preferred."),
  min_trust: optional(trustClass("The weakest class that may fill it.")),
  required: optional(flag("The device is not healthy while it is empty.")),
  description: optional(longText()),
  ...disabled,
});

const Shelf = object({
  name: segment("Unique in its rack. The shelf is addressed as `rack.shelf`."),
  shape: count("The version of the contract that plugins must target.", 1),
  shape_supports: optional(list(count(undefined, 1), "Older shapes that are still admitted.")),
  description: optional(longText()),
  required: optional(flag("The device is not healthy without a plugin here.")),
  slots: optional(list(Slot, "Without any, the shelf has one open slot named `default`.")),
  ...disabled,
});

const Rack = object({
  name: segment("Unique in the catalogue."),
  family: choice(["domain", "coordination", "infrastructure"]),
  kinds: optional(list(choice(["producer", "transformer", "presenter", "registrar", "consumer", "device"]))),
  charter: longText("What the rack is for."),
  shelves: optional(list(Shelf)),
  ...disabled,
});

const SubjectType = object({
  name: name(),
  description: optional(longText()),
  claimed_by: optional(list(shelfName(), "The shelves whose plugins may claim it. Default: any.")),
  facets: optional(
    dictionary(list(shelfName()), "By facet, the shelves that may contribute it. Default: `claimed_by`."),
  ),
});

const types = (description: string) =>
  Type.Unsafe<string | string[]>({ type: ["string", "array"], items: name(), description });

const Relation = object({
  predicate: name(),
  description: optional(longText()),
  source_type: types('A declared type, a list of them, or `"*"`.'),
  target_type: types('A declared type, a list of them, or `"*"`.'),
  source_cardinality: optional({ ...Cardinality, description: "Bounds the targets of one source. Default `many`." }),
  target_cardinality: optional({ ...Cardinality, description: "Bounds the sources of one target. Default `many`." }),
  inverse: optional(name("A predicate that names this one back, with the types swapped.")),
});

const Pair = object({
  id: name(),
  composer_shelf: shelfName(),
  warden_shelf: shelfName(),
  trigger_variants: list(name(), "Types of happening."),
  debounce_ms: optional(count("Default 100.")),
  applied_state_schema: optional(json()),
});

export const CatalogueFile = object({
  schema_version: literal(1),
  revision: optional(count("Raise it with each release: a device refuses a lower one. Default 0.")),
  racks: optional(list(Rack)),
  subjects: optional(list(SubjectType)),
  relation: optional(list(Relation)),
  reconciliation_pairs: optional(list(Pair)),
});
export type CatalogueFile = Infer<typeof CatalogueFile>;

/** In an overlay, an entry needs only the key that it is merged by. */
const amending = (entry: TObject, key: string, children: TObject["properties"] = {}) =>
  optional(list({ ...entry, properties: { ...entry.properties, ...children }, required: [key] }));

export const OverlayFile = object({
  schema_version: optional(literal(1)),
  racks: amending(Rack, "name", { shelves: amending(Shelf, "name", { slots: amending(Slot, "name") }) }),
  subjects: amending(SubjectType, "name"),
  relation: amending(Relation, "predicate"),
  reconciliation_pairs: amending(Pair, "id"),
});

const schema = (description: string) =>
  optional(
    Type.Unsafe<Record<string, unknown> | string>({
      type: ["object", "string"],
      description: `${description} JSON Schema (draft 7), as a table or as JSON text.`,
    }),
  );

export const ShelfShapeFile = object({
  schema_version: literal(1),
  rack: segment("As in the file's path."),
  shelf: segment("As in the file's name."),
  shape: count("As in the file's name.", 1),
  shape_kind: optional(choice(["respondent", "warden"])),
  description: optional(longText()),
  course_correct_verbs: optional(list(name())),
  requests: optional(
    list(
      object({
        request_type: name(),
        description: optional(longText()),
        payload_in: optional(longText("In words; not checked.")),
        payload_out: optional(longText("In words; not checked.")),
        request_schema: schema("Of the request's payload."),
        answer_schema: schema("Of the answer's payload."),
      }),
    ),
  ),
  custodies: optional(
    list(
      object({
        custody_type: name(),
        description: optional(longText()),
        schema: schema("Of `take_custody`'s payload."),
      }),
    ),
  ),
  corrections: optional(
    list(object({ verb: name(), description: optional(longText()), schema: schema("Of the correction's payload.") })),
  ),
  facets: optional(
    list(
      object({ name: name(), description: optional(longText()), schema: schema("Of a plugin's whole contribution.") }),
    ),
  ),
  acceptance: optional(list(object({ name: name(), detail: longText() }), "What a plugin must do, in words.")),
});
export type ShelfShapeFile = Infer<typeof ShelfShapeFile>;

export const RackIndexFile = object({
  rack: segment("As the folder's name."),
  namespace: optional(name()),
  description: optional(longText()),
  shelves: optional(
    list(object({ name: segment("A shelf."), current_shape: count("Must have a file in this folder.", 1) })),
  ),
});
