// Reads evo's tables, and gives each as the records of Steward's own.
import type { AppointmentRow } from "../../automation/appointment-rules.ts";
import type { LastGood } from "../../automation/reconciler.ts";
import type { OrphanRow } from "../../fabric/grammar.ts";
import {
  addressingKey,
  type ConflictRow,
  type CustodyRow,
  edgeKey,
  type RelationRow,
  type SubjectRow,
} from "../../fabric/tables.ts";
import type { Choice } from "../../plugins/lifecycle.ts";
import { toWireTime } from "../../protocol/clock.ts";
import type { JsonObject } from "../../protocol/json.ts";
import type { Alias, CustodyState, Health, IdentityClaim } from "../../protocol/schemas/shared.ts";
import type { Database } from "../../store/sqlite.ts";

/** A row of evo's. Its tables are strict, so each column has the type that its name suggests. */
class Row {
  readonly #columns: Record<string, unknown>;

  constructor(columns: unknown) {
    this.#columns = columns as Record<string, unknown>;
  }

  has = (column: string): boolean => this.#columns[column] != null;
  text = (column: string): string => String(this.#columns[column] ?? "");
  number = (column: string): number => Number(this.#columns[column]);
  json = <T>(column: string): T => JSON.parse(this.text(column)) as T;
  base64 = (column: string): string => Buffer.from(this.#columns[column] as Uint8Array).toString("base64");
  maybeText = (column: string): string | undefined => (this.has(column) ? this.text(column) : undefined);
  maybeNumber = (column: string): number | undefined => (this.has(column) ? this.number(column) : undefined);
}

export const rowsOf = (database: Database, query: string): Row[] =>
  database
    .prepare(`SELECT * FROM ${query}`)
    .all()
    .map((columns) => new Row(columns));

export interface Logged {
  seq: number;
  at: number;
  /** As evo stores it, with plugins' names. */
  happening: JsonObject;
}

export const readLog = (database: Database): Logged[] =>
  rowsOf(database, "happenings_log ORDER BY seq").map((row) => ({
    seq: row.number("seq"),
    at: row.number("at_ms"),
    happening: row.json("payload"),
  }));

export function readSubjects(database: Database): Map<string, SubjectRow> {
  const subjects = new Map<string, SubjectRow>();
  const byAddressing = new Map<string, SubjectRow>();
  for (const row of rowsOf(
    database,
    "subject_addressings JOIN subjects ON id = subject_id WHERE forgotten_at_ms IS NULL ORDER BY asserted_at_ms",
  )) {
    const id = row.text("id");
    const subject = subjects.get(id) ?? {
      id,
      type: row.text("subject_type"),
      claims: [],
      created: row.number("created_at_ms"),
      modified: row.number("modified_at_ms"),
    };
    const claim = {
      scheme: row.text("scheme"),
      value: row.text("value"),
      plugin: row.text("claimant"),
      at: row.number("asserted_at_ms"),
    };
    subject.claims.push(claim);
    subjects.set(id, subject);
    byAddressing.set(addressingKey(claim), subject);
  }
  // evo logs a claim each time that it is announced.
  for (const row of rowsOf(
    database,
    "claim_log WHERE kind IN ('equivalent', 'distinct') GROUP BY claimant, payload ORDER BY max(log_id)",
  )) {
    const claim = row.json<IdentityClaim>("payload");
    const subject = byAddressing.get(addressingKey(claim.a)) ?? byAddressing.get(addressingKey(claim.b));
    if (subject) subject.opinions = [...(subject.opinions ?? []), { claim, plugin: row.text("claimant") }];
  }
  return subjects;
}

export function readRelations(database: Database): RelationRow[] {
  const relations = new Map<string, RelationRow>();
  for (const row of rowsOf(
    database,
    "relations JOIN relation_claimants USING (source_id, predicate, target_id) ORDER BY asserted_at_ms",
  )) {
    const edge = { source: row.text("source_id"), predicate: row.text("predicate"), target: row.text("target_id") };
    const suppression = row.has("suppressed_admin_plugin")
      ? {
          plugin: row.text("suppressed_admin_plugin"),
          at: row.number("suppressed_at_ms"),
          reason: row.maybeText("suppression_reason") ?? null,
        }
      : undefined;
    relations.set(edgeKey(edge), {
      ...edge,
      plugins: [...(relations.get(edgeKey(edge))?.plugins ?? []), row.text("claimant")],
      suppression,
    });
  }
  return [...relations.values()];
}

export function readAliases(database: Database): Alias[] {
  const aliases = new Map<string, Alias>();
  for (const row of rowsOf(database, "aliases ORDER BY alias_id")) {
    const old_id = row.text("old_id");
    const new_ids = [...(aliases.get(old_id)?.new_ids ?? []), row.text("new_id")].filter(Boolean);
    aliases.set(old_id, {
      old_id,
      new_ids,
      kind: row.text("kind") as Alias["kind"],
      recorded_at_ms: row.number("recorded_at_ms"),
      admin_plugin: row.text("admin_plugin"),
      reason: row.maybeText("reason"),
    });
  }
  return [...aliases.values()];
}

export const readConflicts = (database: Database): ConflictRow[] =>
  rowsOf(database, "pending_conflicts WHERE resolved_at_ms IS NULL").map((row) => ({
    subjects: row.json<string[]>("canonical_ids_json").sort(),
    addressings: row.json("addressings_json"),
  }));

export const readCustodies = (database: Database): CustodyRow[] =>
  rowsOf(database, "custodies LEFT JOIN custody_state USING (plugin, handle_id) WHERE shelf IS NOT NULL").map(
    (row) => ({
      plugin: row.text("plugin"),
      handle: { id: row.text("handle_id"), started_at: toWireTime(row.number("started_at_ms")) },
      shelf: row.text("shelf"),
      slot: "default",
      type: row.text("custody_type"),
      report: row.has("health")
        ? { payload: row.base64("payload"), health: row.text("health") as Health, at: row.number("reported_at_ms") }
        : null,
      state: { kind: row.text("state_kind"), reason: row.maybeText("state_reason") } as CustodyState,
      started: row.number("started_at_ms"),
      updated: row.number("last_updated_at_ms"),
    }),
  );

/** Enabling only undoes disabling in evo; as a choice it would also override `autostart = false`. */
export const readChoices = (database: Database): Choice[] =>
  rowsOf(database, "installed_plugins WHERE NOT enabled").map((row) => ({
    plugin: row.text("plugin_name"),
    enabled: false,
    reason: row.maybeText("last_state_reason") ?? null,
    at: row.number("last_state_changed_at_ms"),
  }));

export const readLastGoods = (database: Database): LastGood[] =>
  rowsOf(database, "reconciliation_state").map((row) => ({
    pair: row.text("pair_id"),
    generation: row.number("generation"),
    state: row.json("applied_state"),
    at: row.number("applied_at_ms"),
  }));

/** A type with a dot is a factory's shelf, whose instances evo takes for orphans. */
export const readOrphans = (database: Database): OrphanRow[] =>
  rowsOf(database, "pending_grammar_orphans WHERE subject_type NOT LIKE '%.%'").map((row) => ({
    subject_type: row.text("subject_type"),
    first_observed_at_ms: row.number("first_observed_at"),
    last_observed_at_ms: row.number("last_observed_at"),
    count: row.number("count"),
    // evo keeps too little of a migration for it to go on.
    status: row.text("status").replace("migrating", "pending") as OrphanRow["status"],
    accepted_reason: row.maybeText("accepted_reason"),
    accepted_at_ms: row.maybeNumber("accepted_at"),
    migration_id: row.maybeText("migration_id"),
  }));

/** Without their owners, which evo does not know. */
export const readAppointments = (database: Database): Omit<AppointmentRow, "owner">[] =>
  rowsOf(database, "appointments WHERE state = 'pending' AND next_fire_at_ms IS NOT NULL").map((row) => ({
    creator: row.text("creator"),
    id: row.text("appointment_id"),
    spec: row.json("spec_json"),
    action: row.json("action_json"),
    fires: row.number("fires_completed"),
    lastFiredAt: row.maybeNumber("last_fired_at_ms"),
    lastMoment: row.maybeNumber("last_fired_at_ms"),
    createdAt: row.number("created_at_ms"),
    next: row.number("next_fire_at_ms"),
  }));
