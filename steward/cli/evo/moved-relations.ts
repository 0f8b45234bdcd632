import { type Edge, edgeKey, type RelationRow } from "../../fabric/tables.ts";
import type { Logged } from "./records.ts";

/**
 * In a merge or a split evo moves relations in memory alone, and their rows keep the old ids. This moves them as its
 * log tells. Where the log no longer reaches, who got them and whether they still hold is unknown: those are `lost`.
 */
export function followMoves(
  stored: RelationRow[],
  log: Logged[],
  isLive: (id: string) => boolean,
): { relations: RelationRow[]; lost: number } {
  const isWhole = ({ source, target }: Edge): boolean => isLive(source) && isLive(target);
  const rows = new Map(stored.map((row) => [edgeKey(row), row]));
  const lost = new Set(stored.filter((row) => !isWhole(row)).map(edgeKey));
  const moved = new Map<string, RelationRow>();

  for (const { at, happening } of log) {
    const text = (field: string): string => String(happening[field]);
    const [predicate, target] = [text("predicate"), text("target_id")];
    if (happening.type === "relation_rewritten") {
      // `target_id` is the other end, whichever way the relation points.
      const [old, heir] = [text("old_subject_id"), text("new_subject_id")];
      const move = (end: string): string => (end === old ? heir : end);
      for (const key of [
        edgeKey({ source: old, predicate, target }),
        edgeKey({ source: target, predicate, target: old }),
      ]) {
        for (const row of [rows.get(key), moved.get(key)])
          if (row) unite(moved, { ...row, source: move(row.source), target: move(row.target) });
        lost.delete(key);
      }
      continue;
    }
    const key = edgeKey({ source: text("source_id"), predicate, target });
    const row = moved.get(key);
    if (!row) continue;
    const suppressedFor = (reason: unknown) => ({
      plugin: text("admin_plugin"),
      at,
      reason: typeof reason === "string" ? reason : null,
    });
    if (happening.type === "relation_forgotten") moved.delete(key);
    if (happening.type === "relation_claim_forced_retract")
      row.plugins = row.plugins.filter((plugin) => plugin !== happening.target_plugin);
    if (happening.type === "relation_suppressed") row.suppression = suppressedFor(happening.reason);
    if (happening.type === "relation_suppression_reason_updated") row.suppression = suppressedFor(happening.new_reason);
    if (happening.type === "relation_unsuppressed") row.suppression = undefined;
  }

  for (const row of moved.values()) unite(rows, row);
  return { relations: [...rows.values()].filter(isWhole), lost: lost.size };
}

/** Two relations that have come to be the same are one, and hidden if either was. */
function unite(rows: Map<string, RelationRow>, row: RelationRow): void {
  const twin = rows.get(edgeKey(row));
  rows.set(edgeKey(row), {
    ...row,
    plugins: [...new Set([...(twin?.plugins ?? []), ...row.plugins])],
    suppression: twin?.suppression ?? row.suppression,
  });
}
