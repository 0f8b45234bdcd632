import type { Owner } from "../../automation/actions.ts";
import { ENTRIES } from "../../automation/entries.ts";
import { RECONCILIATIONS } from "../../automation/reconciliation.ts";
import { compileSchedule } from "../../automation/schedule.ts";
import { deriveToken, TOKEN_SECRET } from "../../fabric/fabric.ts";
import { ORPHANS } from "../../fabric/grammar.ts";
import { type FacetRow, TABLES } from "../../fabric/tables.ts";
import { CHOICES } from "../../plugins/lifecycle.ts";
import { messageOf } from "../../protocol/errors.ts";
import { STATE_FACET } from "../../protocol/vocabulary.ts";
import { type Database, storedKey } from "../../store/sqlite.ts";
import { META } from "../../store/store.ts";
import { convertHappening } from "./happenings.ts";
import { followMoves } from "./moved-relations.ts";
import * as evo from "./records.ts";

export interface Converted {
  counts: Record<string, number>;
  /** What was left behind, and why. */
  notes: string[];
}

/** Fills a new, empty database from evo's. */
export function convert(from: Database, to: Database, ownerOf: (creator: string) => Owner): Converted {
  const { counts, notes }: Converted = { counts: {}, notes: [] };
  const fill = <Row>(table: string, { keyOf }: { keyOf(row: NoInfer<Row>): string }, rows: Row[]): void => {
    const insert = to.prepare(`INSERT OR REPLACE INTO ${table} VALUES (?, ?)`);
    for (const row of rows) insert.run(storedKey(keyOf(row)), JSON.stringify(row));
    counts[table] = rows.length;
  };
  const secret = evo.rowsOf(from, "meta WHERE key = 'instance_id'")[0]?.text("value");
  if (!secret) throw new Error("it has no instance_id, from which the tokens come");
  const subjects = evo.readSubjects(from);
  const plugins = new Set([...subjects.values()].flatMap(({ claims }) => claims.map((claim) => claim.plugin)));
  const tokenOf = (plugin: string): string => {
    plugins.add(plugin);
    return deriveToken(plugin, secret);
  };

  // evo keeps a subject's state in memory alone; its log has the latest changes.
  const states = new Map<unknown, FacetRow>();
  const log = evo.readLog(from);
  const append = to.prepare("INSERT INTO happenings VALUES (?, ?, ?)");
  // Seqs must have no gaps, and a client's cursor must keep its meaning: only the last unbroken run is taken.
  const start = log.findLastIndex(({ seq }, index) => seq - 1 !== log[index - 1]?.seq);
  for (const [index, { seq, at, happening }] of log.entries()) {
    const { type, canonical_id: subject, plugin, new_state: value } = happening;
    if (type === "subject_state_changed")
      states.set(subject, { subject: String(subject), facet: STATE_FACET, plugin: String(plugin), value });
    if (index >= start) append.run(seq, at, JSON.stringify(convertHappening(happening, tokenOf)));
  }
  counts.happenings = log.length - Math.max(start, 0);

  const { relations, lost } = followMoves(evo.readRelations(from), log, (id) => subjects.has(id));
  if (lost > 0) notes.push(`${lost} relations with an end that is not stored, which their plugins must assert again`);
  const custodies = evo.readCustodies(from);
  const choices = evo.readChoices(from);
  for (const name of [
    ...relations.flatMap((each) => each.plugins),
    ...[...custodies, ...choices].map((each) => each.plugin),
  ])
    plugins.add(name);

  const appointments = evo.readAppointments(from).flatMap((row) => {
    try {
      compileSchedule(row.spec, row.createdAt);
      return { ...row, owner: ownerOf(row.creator) };
    } catch (error) {
      notes.push(`the appointment ${row.creator}/${row.id}: ${messageOf(error)}`);
      return [];
    }
  });
  const prompts = evo.rowsOf(from, "prompts WHERE state = 'open'").length;
  if (prompts > 0) notes.push(`${prompts} open prompts, which their plugins ask again when they start`);

  fill("subjects", TABLES.subjects, [...subjects.values()]);
  fill(
    "facets",
    TABLES.facets,
    [...states.values()].filter(({ subject, value }) => subjects.has(subject) && value !== null),
  );
  fill("relations", TABLES.relations, relations);
  fill(
    "aliases",
    TABLES.aliases,
    evo.readAliases(from).filter(({ old_id }) => !subjects.has(old_id)),
  );
  fill(
    "conflicts",
    TABLES.conflicts,
    evo.readConflicts(from).filter((conflict) => conflict.subjects.every((id) => subjects.has(id))),
  );
  fill("custodies", TABLES.custodies, custodies);
  fill("appointments", ENTRIES, appointments);
  fill("reconciliations", RECONCILIATIONS, evo.readLastGoods(from));
  fill("orphans", ORPHANS, evo.readOrphans(from));
  fill("plugin_choices", CHOICES, choices);
  fill(
    "claimants",
    TABLES.claimants,
    Array.from(plugins, (name) => ({ name, version: null, shelf: "", slot: "" })),
  );
  fill("meta", META, [{ key: TOKEN_SECRET, value: secret }]);
  return { counts, notes };
}
