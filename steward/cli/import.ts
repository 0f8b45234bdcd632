import fs from "node:fs";
import path from "node:path";
import type { Command } from "commander";
import type { Owner } from "../automation/actions.ts";
import { fileError } from "../config/faults.ts";
import { writeFileDurably } from "../config/files.ts";
import { loadSettings, type Settings } from "../config/settings.ts";
import { dataFoldersOf } from "../plugins/admission.ts";
import { messageOf } from "../protocol/errors.ts";
import { isListenedOn } from "../protocol/unix-socket.ts";
import { PLUGIN_NAME_PATTERN } from "../protocol/vocabulary.ts";
import { importedFileOf, mayBeEvoDatabase } from "../store/evo-database.ts";
import { MIGRATIONS } from "../store/migrations.ts";
import { openDatabase } from "../store/open.ts";
import { connect, type Database, inTransaction } from "../store/sqlite.ts";
import { signatureFileOf } from "../trust/catalogue-signature.ts";
import { action, report, warn } from "./command.ts";
import { type Converted, convert } from "./evo/convert.ts";
import { table } from "./terminal.ts";

/** The last migration of evo 0.1.12. */
const EVO_SCHEMA = 13;
const UNREPORTED = ["meta", "claimants"];

export function define(group: Command): void {
  const command = group
    .command("evo")
    .description("copy what an evo 0.1.12 database holds into Steward's own, beside it; the original is not touched");
  action(command, ["sudo steward import evo --root /"], async (options) => {
    const settings = loadSettings(options);
    const { database, counts, notes } = await importEvo(settings);
    const { path: catalogue, allow_unsigned } = settings.catalogue;
    const warnings = [
      ...notes.map((note) => `left behind: ${note}`),
      ...(counts.subjects === 0 && counts.aliases
        ? [
            "no subject was stored: evo forgets them when it stops cleanly, and they get new ids when they are announced again",
          ]
        : []),
      ...(allow_unsigned || fs.existsSync(signatureFileOf(catalogue))
        ? []
        : [`${catalogue} is not signed: run "steward catalogue sign" on it, or set catalogue.allow_unsigned = true`]),
    ];
    warn(options, warnings);
    const rows = Object.entries(counts).flatMap(([name, count]) =>
      UNREPORTED.includes(name) ? [] : [[`  ${name.replace("_", " ")}`, String(count)]],
    );
    report(options, { ok: true, database, counts, warnings }, () => [
      `Imported into ${database}`,
      ...table(rows),
      "Next: steward run",
    ]);
  });
}

async function importEvo(settings: Settings): Promise<Converted & { database: string }> {
  const { persistence, steward } = settings;
  const [original, database] = [persistence.path, importedFileOf(persistence.path)];
  if (!fs.existsSync(original))
    throw fileError(original, "does not exist; give the --root or --config that evo's database is under");
  const { uid, gid } = fs.statSync(original);
  if (!mayBeEvoDatabase(original)) throw fileError(original, "is not evo's database");
  if (fs.existsSync(database) || fs.existsSync(`${database}.created`))
    throw fileError(database, `exists already; to import again, move ${database}* away first`);
  if (await isListenedOn(steward.socket_path))
    throw fileError(
      steward.socket_path,
      "evo is running; stop it first, with SIGKILL if its subjects are to keep their ids",
    );

  // Opening the original would fold its log into it, so a copy is opened.
  const scratch = fs.mkdtempSync(path.join(path.dirname(original), ".import-"));
  const opened: Database[] = [];
  try {
    for (const suffix of ["", "-wal"])
      if (fs.existsSync(original + suffix)) fs.copyFileSync(original + suffix, path.join(scratch, `evo.db${suffix}`));
    const draft = path.join(scratch, "steward.db");
    const from = connect(path.join(scratch, "evo.db"));
    opened.push(from);
    checkSound(from, original);
    (await openDatabase(draft, MIGRATIONS)).close();
    const to = connect(draft);
    opened.push(to);
    let converted: Converted = { counts: {}, notes: [] };
    inTransaction(to, () => {
      try {
        converted = convert(from, to, (creator) => ownerOf(settings, creator, uid));
      } catch (error) {
        throw fileError(original, `cannot be imported: ${messageOf(error)}`);
      }
    });
    to.exec("PRAGMA wal_checkpoint(TRUNCATE)");
    await writeFileDurably(database, fs.readFileSync(draft), 0o600);
    if (process.geteuid?.() === 0) fs.chownSync(database, uid, gid);
    return { ...converted, database };
  } finally {
    for (const each of opened) each.close();
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}

/** evo knows an appointment's creator only as a label. It makes a data folder for each plugin that it admits. */
const ownerOf = (settings: Settings, creator: string, uid: number): Owner =>
  new RegExp(PLUGIN_NAME_PATTERN).test(creator) && fs.existsSync(dataFoldersOf(settings, creator).state)
    ? { plugin: creator }
    : { uid };

function checkSound(database: Database, file: string): void {
  let verdict: string;
  let version: number | null;
  try {
    ({ quick_check: verdict } = database.prepare("PRAGMA quick_check(1)").get() as { quick_check: string });
  } catch (error) {
    verdict = messageOf(error);
  }
  if (verdict !== "ok") throw fileError(file, `is damaged: ${verdict.replaceAll("\n", " ")}`);
  try {
    ({ version } = database.prepare("SELECT max(version) AS version FROM schema_version").get() as { version: number });
  } catch (error) {
    throw fileError(file, `is not evo's database: ${messageOf(error)}`);
  }
  if (version !== EVO_SCHEMA)
    throw fileError(file, `has evo's schema ${version}; only that of evo 0.1.12, ${EVO_SCHEMA}, can be imported`);
}
