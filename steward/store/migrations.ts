/** A table of JSON records. Their keys and indexes are worked out from the records when they are loaded. */
const records = (...tables: string[]): string =>
  tables
    .map((table) => `CREATE TABLE ${table} (key TEXT PRIMARY KEY, record TEXT NOT NULL) STRICT, WITHOUT ROWID;`)
    .join("\n");

/** Entry N takes the database to version N + 1. A released entry never changes: add another. */
export const MIGRATIONS: readonly string[] = [
  `${records("meta", "claimants", "subjects", "facets", "relations", "aliases", "conflicts", "custodies")}
   CREATE TABLE happenings (seq INTEGER PRIMARY KEY, at_ms INTEGER NOT NULL, body TEXT NOT NULL) STRICT;`,
  records("appointments", "watches", "reconciliations", "orphans", "plugin_choices"),
];
