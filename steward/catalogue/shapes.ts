import fs from "node:fs";
import path from "node:path";
import { type Fault, unlessAbsent } from "../config/faults.ts";
import { readFormat } from "../config/formats.ts";
import { messageOf, refusal } from "../protocol/errors.ts";
import type { ShelfShapeFile } from "../protocol/formats/catalogue.ts";
import { base64ToJson } from "../protocol/payload.ts";
import { quote } from "../protocol/suggest.ts";
import { firstViolation, type Path, showPath, type Validator } from "../protocol/validation.ts";
import { cacheFileOf, compileSchemas } from "./compiled-schemas.ts";

export type Boundary = "request" | "answer" | "custody" | "correction" | "facet";

/** One version of a shelf's contract, as far as it can be checked. */
export class ShelfShape {
  /** For a shelf with no shape file. */
  static readonly OPEN = new ShelfShape();

  readonly kind: ShelfShapeFile["shape_kind"];
  readonly warnings: Fault[];
  readonly #validators: Map<string, Validator>;

  constructor(kind?: ShelfShapeFile["shape_kind"], validators = new Map<string, Validator>(), warnings: Fault[] = []) {
    this.kind = kind;
    this.#validators = validators;
    this.warnings = warnings;
  }

  /** Throws `shape_violation`. Passes whatever the shape has no schema for. */
  check(boundary: Boundary, name: string, value: unknown): void {
    const validate = this.#validators.get(`${boundary} ${name}`);
    if (validate && !validate(value)) throw violation(boundary, name, firstViolation(validate, "it"));
  }

  checkPayload(boundary: Boundary, name: string, base64: string): void {
    if (this.#validators.size === 0 || !this.#validators.has(`${boundary} ${name}`)) return;
    let value: unknown;
    try {
      value = base64ToJson(base64);
    } catch (error) {
      throw violation(boundary, name, messageOf(error));
    }
    this.check(boundary, name, value);
  }
}

const violation = (boundary: Boundary, name: string, cause: string) =>
  refusal("shape_violation", `the ${boundary} ${quote(name)} does not fit the shelf's shape: ${cause}`, { boundary });

export function shapeFileOf(folder: string, shelf: string, shape: number): string {
  return path.join(folder, `${shelf.replace(".", "/")}.v${shape}.toml`);
}

export async function findShape(
  folder: string,
  shelf: string,
  shape: number,
  cacheFolder?: string,
): Promise<ShelfShape> {
  const file = shapeFileOf(folder, shelf, shape);
  return unlessAbsent(() => fs.lstatSync(file)) ? readShape(file, cacheFolder) : ShelfShape.OPEN;
}

/** Throws a `FileError`, for a JSON Schema that does not compile too. */
export async function readShape(file: string, cacheFolder?: string): Promise<ShelfShape> {
  const { value, document } = readFormat("shelf-shape", file);
  const expected = shapeFileOf("", `${value.rack}.${value.shelf}`, value.shape);
  if (!path.resolve(file).endsWith(`/${expected}`))
    throw document.error(["rack"], `by its rack, shelf and shape this file must be ${expected}`);

  const checked = [...schemasIn(value)].flatMap((each) =>
    each.schema === undefined ? [] : { ...each, schema: each.schema },
  );
  const compiled =
    checked.length > 0
      ? await compileSchemas(
          checked.map(({ schema }) => schema),
          cacheFolder && cacheFileOf(cacheFolder, file),
        )
      : [];
  if (!Array.isArray(compiled)) {
    const at = checked[compiled.failed]?.at ?? [];
    throw document.error(at, `${showPath(at)} is not a valid JSON Schema: ${compiled.cause}`);
  }
  const validators = new Map(
    checked.map(({ boundary, name }, index) => [`${boundary} ${name}`, compiled[index] as Validator]),
  );
  return new ShelfShape(value.shape_kind, validators, document.warnings);
}

function* schemasIn(
  file: ShelfShapeFile,
): Generator<{ boundary: Boundary; name: string; schema?: object | string; at: Path }> {
  for (const [index, { request_type: name, request_schema, answer_schema }] of (file.requests ?? []).entries()) {
    yield { boundary: "request", name, schema: request_schema, at: ["requests", index, "request_schema"] };
    yield { boundary: "answer", name, schema: answer_schema, at: ["requests", index, "answer_schema"] };
  }
  for (const [index, { custody_type: name, schema }] of (file.custodies ?? []).entries()) {
    yield { boundary: "custody", name, schema, at: ["custodies", index, "schema"] };
  }
  for (const [index, { verb: name, schema }] of (file.corrections ?? []).entries()) {
    yield { boundary: "correction", name, schema, at: ["corrections", index, "schema"] };
  }
  for (const [index, { name, schema }] of (file.facets ?? []).entries()) {
    yield { boundary: "facet", name, schema, at: ["facets", index, "schema"] };
  }
}
