import fs from "node:fs";
import path from "node:path";
import { type Command, Option } from "commander";
import { composeCatalogue } from "../catalogue/compose.ts";
import { findShape, readShape, shapeFileOf } from "../catalogue/shapes.ts";
import { readOverlays, readSignature } from "../catalogue/sources.ts";
import { type Fault, FileError, fileError, showFault, throwIfAny } from "../config/faults.ts";
import { isFolder, listFolder, writeFileDurably } from "../config/files.ts";
import { readFormat } from "../config/formats.ts";
import { TomlDocument } from "../config/toml.ts";
import { catalogueMessage, signatureFileOf, verifyCatalogue } from "../trust/catalogue-signature.ts";
import { readSigner } from "../trust/signing.ts";
import { action, type Globals, report, warn, wholeNumber } from "./command.ts";
import { defineCatalogueReload } from "./lifecycle.ts";
import { policyFrom, type TrustOptions, withTrustOptions } from "./trust-options.ts";

export function define(group: Command): void {
  defineCatalogueReload(group);
  const taking = (name: string, summary: string) =>
    group.command(name).description(summary).argument("<file>", "the catalogue");
  action(
    taking("lint", "check a catalogue, and the shelf shapes beside it")
      .option("--schema-version <n>", "also require this schema_version", wholeNumber)
      .option("--overlays <dir>", "apply the overlays in this folder first")
      .option("--schemas-path <dir>", "the shelf shapes (default: schemas, beside the catalogue)"),
    [
      "steward catalogue lint default.toml",
      "steward catalogue lint /opt/evo/catalogue/default.toml --overlays /etc/evo/catalogue.d",
    ],
    lint,
  );
  action(
    taking("sign", "check a catalogue, and write FILE.sig").requiredOption("--key <pem>", "the private key"),
    ["steward catalogue sign default.toml --key acme.key.pem"],
    sign,
  );
  action(
    withTrustOptions(taking("verify", "check a catalogue's signature against the trusted keys")),
    ["steward catalogue verify default.toml"],
    verify,
  );
  action(
    group
      .command("validate-shelf-schema")
      .description("check every shelf shape in a folder")
      .addOption(
        new Option("--schemas-path <dir>", "holds <rack>/<shelf>.v<N>.toml")
          .env("EVO_SCHEMAS_DIR")
          .default("/usr/share/evo-catalogue-schemas"),
      ),
    ["steward catalogue validate-shelf-schema --schemas-path catalogue-schemas"],
    validateShapes,
  );
}

interface LintOptions {
  schemaVersion?: number;
  overlays?: string;
  schemasPath?: string;
}

async function lint(options: Globals & LintOptions, file: string): Promise<void> {
  if (options.overlays && !isFolder(options.overlays)) throw fileError(options.overlays, "not a folder");
  const [base, overlays] = [TomlDocument.read(file), options.overlays ? readOverlays(options.overlays) : []];
  const { revision, racks, shelves, subjectTypes, predicates } = composeCatalogue(base, overlays);
  if (options.schemaVersion !== undefined && base.json.schema_version !== options.schemaVersion)
    throw base.error(["schema_version"], `schema_version is not ${options.schemaVersion}`);
  if (options.schemasPath && !isFolder(options.schemasPath)) throw fileError(options.schemasPath, "not a folder");
  const found = [base, ...overlays].flatMap((document) => document.warnings);
  const folder = options.schemasPath ?? path.join(path.dirname(file), "schemas");
  for (const { address, shape, olderShapes } of shelves.values()) {
    for (const each of [shape, ...olderShapes]) found.push(...(await findShape(folder, address, each)).warnings);
  }
  const warnings = found.map(showFault);
  const counts = {
    racks: racks.size,
    shelves: shelves.size,
    slots: [...shelves.values()].flatMap((shelf) => shelf.slots).length,
    subject_types: subjectTypes.size,
    predicates: predicates.size,
  };
  warn(options, warnings);
  report(
    options,
    { ok: true, revision, ...counts, warnings },
    () =>
      `ok: revision ${revision}; ${Object.entries(counts)
        .map(([what, count]) => `${what.replace("_", " ")}: ${count}`)
        .join(", ")}`,
  );
}

async function sign(options: Globals & { key: string }, file: string): Promise<void> {
  const document = TomlDocument.read(file);
  const { revision } = composeCatalogue(document);
  const signature = signatureFileOf(file);
  await writeFileDurably(signature, readSigner(options.key)(catalogueMessage(document)));
  warn(options, document.warnings.map(showFault));
  report(options, { ok: true, signature, revision }, () => `Signed revision ${revision}: ${signature}`);
}

function verify(options: Globals & TrustOptions, file: string): void {
  const document = TomlDocument.read(file);
  const { revision } = composeCatalogue(document);
  const signed_by = verifyCatalogue(document, readSignature(file), policyFrom(options))?.name;
  report(
    options,
    { ok: true, revision, signed_by },
    () => `ok: revision ${revision}, ${signed_by ? `signed by ${signed_by}` : "unsigned"}`,
  );
}

async function validateShapes(options: Globals & { schemasPath: string }): Promise<void> {
  const folder = options.schemasPath;
  if (!isFolder(folder)) throw fileError(folder, "not a folder; name one with --schemas-path");
  const files = listFolder(folder)
    .filter(isFolder)
    .flatMap(listFolder)
    .filter((file) => file.endsWith(".toml"));
  const [faults, found]: [Fault[], Fault[]] = [[], []];
  if (files.length === 0) found.push({ file: folder, message: "holds no <rack>/<shelf>.v<N>.toml" });
  for (const file of files) {
    try {
      found.push(
        ...(path.basename(file) === "_rack.toml" ? checkRackIndex(folder, file) : (await readShape(file)).warnings),
      );
    } catch (error) {
      if (!(error instanceof FileError)) throw error;
      faults.push(...error.faults);
    }
  }
  throwIfAny(faults);
  const warnings = found.map(showFault);
  warn(options, warnings);
  report(options, { ok: true, files, warnings }, () => `ok: ${files.length} files`);
}

function checkRackIndex(folder: string, file: string): Fault[] {
  const { value, document } = readFormat("rack-index", file);
  for (const [index, { name, current_shape }] of (value.shelves ?? []).entries()) {
    const shape = shapeFileOf(folder, `${value.rack}.${name}`, current_shape);
    if (!fs.existsSync(shape)) throw document.error(["shelves", index], `there is no ${shape}`);
  }
  return document.warnings;
}
