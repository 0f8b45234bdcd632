// An admin plugin's say over other plugins' claims. As in evo, an order about what is not there does nothing.
import { refusal } from "../protocol/errors.ts";
import type { FromPluginFields } from "../protocol/schemas/plugin-wire.ts";
import type { Change } from "./fabric.ts";
import { findSubject, isAt } from "./lookup.ts";
import { edgeFields, findRelation, withdrawRelationClaim } from "./relations.ts";
import { withdrawClaim } from "./subjects.ts";

function tokensFor({ pending, fabric, by }: Change, plugin: string): { admin_token: string; target_token: string } {
  if (plugin === by.name) throw refusal("forced_retract_self", "target_plugin is the admin itself");
  if (!pending.claimants.get(plugin))
    throw refusal("target_plugin_unknown", "target_plugin names no known plugin", { plugin });
  return { admin_token: by.token, target_token: fabric.tokenOf(plugin) };
}

export function forceRetractAddressing(
  change: Change,
  { target_plugin, addressing, reason = null }: FromPluginFields<"forced_retract_addressing">,
): void {
  const tokens = tokensFor(change, target_plugin);
  const subject = findSubject(change.pending, addressing);
  const claim = subject?.claims.find((each) => each.plugin === target_plugin && isAt(each, addressing));
  if (!subject || !claim) return;
  change.tx.emit({
    type: "subject_addressing_forced_retract",
    ...tokens,
    canonical_id: subject.id,
    scheme: claim.scheme,
    value: claim.value,
    reason,
  });
  withdrawClaim(change, subject, claim, reason);
}

export function forceRetractRelation(change: Change, order: FromPluginFields<"forced_retract_claim">): void {
  const tokens = tokensFor(change, order.target_plugin);
  const relation = findRelation(change, order);
  if (!relation?.plugins.includes(order.target_plugin)) return;
  change.tx.emit({
    type: "relation_claim_forced_retract",
    ...tokens,
    ...edgeFields(relation),
    reason: order.reason ?? null,
  });
  withdrawRelationClaim(change, relation, order.target_plugin);
}

export function suppressRelation(change: Change, order: FromPluginFields<"suppress_relation">): void {
  const { tx, tables, by } = change;
  const relation = findRelation(change, order);
  const reason = order.reason ?? null;
  if (!relation || relation.suppression?.reason === reason) return;
  const { suppression } = relation;
  const about = { admin_token: by.token, ...edgeFields(relation) };
  tx.put(tables.relations, { ...relation, suppression: { plugin: by.name, at: tx.now, ...suppression, reason } });
  if (suppression)
    tx.emit({
      type: "relation_suppression_reason_updated",
      ...about,
      old_reason: suppression.reason,
      new_reason: reason,
    });
  else tx.emit({ type: "relation_suppressed", ...about, reason });
}

export function unsuppressRelation(change: Change, order: FromPluginFields<"unsuppress_relation">): void {
  const relation = findRelation(change, order);
  if (!relation?.suppression) return;
  const { suppression: _, ...shown } = relation;
  change.tx.put(change.tables.relations, shown);
  change.tx.emit({ type: "relation_unsuppressed", admin_token: change.by.token, ...edgeFields(relation) });
}
