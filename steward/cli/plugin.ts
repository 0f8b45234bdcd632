import fs from "node:fs";
import path from "node:path";
import { type Command, Option } from "commander";
import { admitAtBoot } from "../catalogue/admit.ts";
import { fileError, showFault } from "../config/faults.ts";
import { writeFileDurably } from "../config/files.ts";
import { loadSettings } from "../config/settings.ts";
import { verifyBundle } from "../plugins/bundle.ts";
import { signBundle } from "../plugins/bundle-signing.ts";
import { execOf, MANIFEST_FILE, SIGNATURE_FILE } from "../plugins/manifest.ts";
import { reportOf, survey } from "../plugins/survey.ts";
import { StewardError } from "../protocol/errors.ts";
import type { PluginReport } from "../protocol/schemas/shared.ts";
import { readSigner } from "../trust/signing.ts";
import type { ArchiveFormat } from "./archive.ts";
import { action, type Globals, report, warn } from "./command.ts";
import { withClient } from "./connect.ts";
import { checkDescription, foreseeRefusals, inspect, openBundle } from "./inspect.ts";
import { defineLifecycle } from "./lifecycle.ts";
import { showState, troublesOf } from "./plugin-reports.ts";
import { scaffold } from "./scaffold.ts";
import { paint, printable, shellWord, table } from "./terminal.ts";
import { policyFrom, type TrustOptions, withTrustOptions } from "./trust-options.ts";

export function define(group: Command): void {
  const taking = (name: string, summary: string) =>
    group.command(name).description(summary).argument("<dir>", "the bundle");
  action(
    group
      .command("new")
      .description("write a plugin to start from")
      .argument("<name>", "such as com.acme.hello")
      .option("--shelf <rack.shelf>", "the shelf that it is for", "example.hello")
      .option("--warden", "a warden, and not a respondent")
      .option("--dir <dir>", "where to write it (default: its name)"),
    ["steward plugin new com.acme.hello"],
    create,
  );
  action(taking("lint", "check a bundle's manifest and files"), ["steward plugin lint com.acme.hello"], lint);
  action(
    taking("sign", "list the bundle's files in its manifest, and write manifest.sig").requiredOption(
      "--key <pem>",
      "the private key",
    ),
    ["steward plugin sign com.acme.hello --key acme.key.pem"],
    sign,
  );
  action(
    withTrustOptions(taking("verify", "check a bundle against the trusted keys"))
      .option("--strict-trust", "refuse a class above the key's, and do not lower it")
      .option("--describe-json <file>", "also hold the manifest to these runtime_capabilities"),
    ["steward plugin verify com.acme.hello"],
    verify,
  );
  action(
    taking("pack", "write a bundle as an archive")
      .option("-o, --out <file>", "(default: NAME-VERSION.tar.gz)")
      .addOption(new Option("--format <format>", "(default: by --out's ending)").choices(["tar-gz", "tar-xz", "zip"])),
    ["steward plugin pack com.acme.hello --format zip"],
    pack,
  );
  action(
    group.command("list").description("list the installed plugins; with no daemon running, as it would find them"),
    ["steward plugin list"],
    list,
  );
  defineLifecycle(group);
}

async function create(
  options: Globals & { shelf: string; warden?: boolean; dir?: string },
  name: string,
): Promise<void> {
  const { shelf, dir: folder = name } = options;
  await scaffold(folder, name, shelf, options.warden ? "warden" : "respondent");
  report(options, { name, folder, shelf }, () => [
    `Wrote ${folder}, for the shelf ${shelf}.`,
    `Next: steward plugin sign ${shellWord(folder)} --key KEY.pem`,
  ]);
}

async function lint(options: Globals, folder: string): Promise<void> {
  const { manifest, warnings } = await inspect(folder);
  const { name, version } = manifest.plugin;
  warn(options, warnings);
  report(
    options,
    { ok: true, name, version, shelf: manifest.target.shelf, warnings },
    () => `ok: ${name} ${version}, for ${printable(manifest.target.shelf)}`,
  );
}

async function sign(options: Globals & { key: string }, folder: string): Promise<void> {
  if (!fs.existsSync(path.join(folder, MANIFEST_FILE))) throw fileError(folder, `holds no ${MANIFEST_FILE}`);
  const { warnings } = await inspect(folder);
  const signed = await signBundle(folder, readSigner(options.key));
  warn(options, warnings);
  report(
    options,
    { ok: true, ...signed, warnings },
    () => `Signed ${signed.name} (${signed.files} file${signed.files === 1 ? "" : "s"}): ${signed.digest}`,
  );
}

async function verify(options: Globals & TrustOptions & { describeJson?: string }, folder: string): Promise<void> {
  const { manifest, trust, digest, warnings } = await verifyBundle(openBundle(folder), policyFrom(options));
  if (options.describeJson) checkDescription(manifest, options.describeJson);
  warnings.push(...foreseeRefusals(manifest, trust.trustClass));
  const { name, version } = manifest.plugin;
  const signed_by = trust.key?.name;
  warn(options, warnings);
  report(options, { ok: true, name, version, trust_class: trust.trustClass, signed_by, digest, warnings }, () => [
    `ok: ${name} ${version}, ${signed_by ? `signed by ${printable(signed_by)}` : "unsigned"}, runs as ${trust.trustClass}`,
    `digest: ${digest}`,
  ]);
}

async function pack(options: Globals & { out?: string; format?: ArchiveFormat }, folder: string): Promise<void> {
  const { EXTENSIONS, formatOf, packArchive } = await import("./archive.ts");
  const { manifest, files, warnings } = await inspect(folder);
  const { name, version } = manifest.plugin;
  const format = options.format ?? formatOf(options.out ?? "") ?? "tar-gz";
  const archive = options.out ?? `${name}-${version}${EXTENSIONS[format]}`;
  if (path.resolve(archive).startsWith(`${path.resolve(folder)}/`))
    throw fileError(archive, "would become a file of the bundle; put it elsewhere with --out");
  const signed = fs.existsSync(path.join(folder, SIGNATURE_FILE));
  const packing = {
    folder,
    files: [MANIFEST_FILE, ...(signed ? [SIGNATURE_FILE] : []), ...files],
    top: name,
    exec: execOf(manifest),
  };
  await writeFileDurably(archive, await packArchive(packing, format));
  if (!signed) warnings.push("the bundle is not signed");
  warn(options, warnings);
  report(options, { ok: true, archive, format, signed, warnings }, () => `Wrote ${archive}`);
}

async function list(options: Globals): Promise<void> {
  const live = await withClient(options, ["resolve_claimants"], (client) => client.call("describe_plugins")).catch(
    (error) => {
      if (!(error instanceof StewardError && error.subclass === "disconnected")) throw error;
      warn(options, [`${error.message}; this is what it would find`]);
    },
  );
  const plugins = live?.plugins ?? (await surveyOffline(options));
  const place = ({ shelf = "", slot }: PluginReport) => printable(slot ? `${shelf}/${slot}` : shelf);
  report(options, plugins, () => {
    const [titles = "", ...rows] = table([
      ["NAME", "VERSION", "PLACE", "CLASS", "STATE"].map((title) => paint("dim", title)),
      ...plugins.map((plugin) => [
        printable(plugin.name),
        plugin.version ?? "",
        place(plugin),
        plugin.trust_class ?? "",
        showState(plugin),
      ]),
    ]);
    return [
      titles,
      ...plugins.flatMap((plugin, index) => [rows[index] ?? "", ...troublesOf(plugin).map((line) => `  ${line}`)]),
    ];
  });
}

async function surveyOffline(options: Globals): Promise<PluginReport[]> {
  const settings = loadSettings(options);
  const policy = policyFrom({ ...options, allowUnsigned: settings.plugins.allow_unsigned });
  const { catalogue, failures } = admitAtBoot({ ...policy, settings: settings.catalogue, revisionFloor: 0 });
  const { findings, faults } = await survey({ settings, catalogue, policy });
  warn(options, [...failures, ...faults.map(showFault)]);
  return findings.map(reportOf);
}
