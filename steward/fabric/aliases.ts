import { LIMITS } from "../protocol/limits.ts";
import type { Alias, SubjectDescription, SubjectRecord } from "../protocol/schemas/shared.ts";
import type { Change, Fabric } from "./fabric.ts";
import { firstClaims } from "./lookup.ts";
import type { SubjectRow, Views } from "./tables.ts";

/** The share of the tombstones that is dropped when there are too many, so that the sorting is rare. */
const DROPPED_SHARE = 0.01;

/** Keeps a retired id, with those that succeed it. */
export function recordAlias(
  { tx, tables, pending, by }: Change,
  old_id: string,
  kind: Alias["kind"],
  new_ids: string[],
  reason?: string | null,
): void {
  if (kind === "tombstone" && pending.aliases.count("kind", kind) >= LIMITS.tombstones) {
    const oldestFirst = pending.aliases.find("kind", kind).sort((a, b) => a.recorded_at_ms - b.recorded_at_ms);
    for (const alias of oldestFirst.slice(0, LIMITS.tombstones * DROPPED_SHARE)) tx.delete(tables.aliases, alias);
  }
  tx.put(tables.aliases, {
    old_id,
    new_ids,
    kind,
    recorded_at_ms: tx.now,
    admin_plugin: by.name,
    ...(reason != null && { reason }),
  });
}

/** The aliases from an id on, and the live subject that they end at, unless they fork, die or run too long. */
export function followAliases(
  views: Views,
  id: string,
  hops: number = LIMITS.aliasHops,
): { chain: Alias[]; terminal: SubjectRow | undefined } {
  const chain: Alias[] = [];
  let current: string | undefined = id;
  for (let alias = views.aliases.get(id); alias && chain.length < hops; ) {
    chain.push(alias);
    current = alias.new_ids.length === 1 ? alias.new_ids[0] : undefined;
    alias = current === undefined ? undefined : views.aliases.get(current);
  }
  return { chain, terminal: current === undefined ? undefined : views.subjects.get(current) };
}

export function describeSubject(fabric: Fabric, id: string, wholeChain = true): SubjectDescription {
  const { chain, terminal } = followAliases(fabric.committed, id, wholeChain ? LIMITS.aliasHops : 1);
  if (chain.length > 0)
    return { kind: "aliased", chain, terminal: terminal && wholeChain ? recordOf(fabric, terminal) : null };
  return terminal ? { kind: "found", record: recordOf(fabric, terminal) } : { kind: "not_found" };
}

function recordOf(fabric: Fabric, subject: SubjectRow): SubjectRecord {
  return {
    id: subject.id,
    subject_type: subject.type,
    addressings: firstClaims(subject).map(({ scheme, value, plugin, at }) => ({
      addressing: { scheme, value },
      claimant: plugin,
      added_at_ms: at,
    })),
    claims: (subject.opinions ?? []).map(({ claim, plugin }) => ({ claim, claimant_token: fabric.tokenOf(plugin) })),
    created_at_ms: subject.created,
    modified_at_ms: subject.modified,
  };
}
