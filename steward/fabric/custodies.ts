import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { Handle, Health } from "../protocol/schemas/shared.ts";
import { compoundKey } from "../store/table.ts";
import type { Transaction } from "../store/transaction.ts";
import type { Change, Fabric } from "./fabric.ts";
import type { CustodyRow, Views } from "./tables.ts";

export const findCustody = (views: Views, plugin: string, handleId: string): CustodyRow | undefined =>
  views.custodies.get(compoundKey(plugin, handleId));

/** Aborted custodies that no client released make way for new ones; live ones never do. */
export function checkRoomForCustody(views: Views, plugin: string, beingTaken: number): void {
  if (views.custodies.count("plugin", plugin) + beingTaken < LIMITS.custodiesPerWarden) return;
  const live = views.custodies.find("plugin", plugin).filter((custody) => custody.state.kind !== "aborted");
  if (live.length + beingTaken >= LIMITS.custodiesPerWarden)
    throw pastLimit("custodiesPerWarden", "the warden holds too many custodies");
}

export function recordTaken(change: Change, handle: Handle, type: string, report: CustodyRow["report"]): void {
  const { tx, tables, pending, by } = change;
  if (pending.custodies.count("plugin", by.name) >= LIMITS.custodiesPerWarden) {
    const aborted = pending.custodies.find("plugin", by.name).filter((custody) => custody.state.kind === "aborted");
    const [oldest] = aborted.sort((a, b) => a.updated - b.updated);
    if (oldest) recordReleased(change, oldest.handle.id);
  }
  const { name: plugin, shelf, slot } = by;
  tx.put(tables.custodies, {
    plugin,
    handle,
    shelf,
    slot,
    type,
    report,
    state: { kind: "active" },
    started: tx.now,
    updated: tx.now,
  });
  tx.emit({ type: "custody_taken", claimant_token: by.token, handle_id: handle.id, shelf, custody_type: type });
}

export function recordReport(
  { tx, tables, by }: Change,
  custody: CustodyRow | undefined,
  handleId: string,
  payload: string,
  health: Health,
): void {
  if (custody) tx.put(tables.custodies, { ...custody, report: { payload, health, at: tx.now }, updated: tx.now });
  tx.emit({ type: "custody_state_reported", claimant_token: by.token, handle_id: handleId, health });
}

export function recordFailure(
  { tx, tables, pending, by }: Change,
  handleId: string,
  kind: "aborted" | "degraded",
  reason: string,
): void {
  const custody = findCustody(pending, by.name, handleId);
  if (!custody || custody.state.kind === "aborted") return;
  tx.put(tables.custodies, { ...custody, state: { kind, reason }, updated: tx.now });
  tx.emit({ type: `custody_${kind}`, claimant_token: by.token, handle_id: handleId, shelf: by.shelf, reason });
}

export function recordReleased({ tx, pending, fabric, by }: Change, handleId: string): void {
  const custody = findCustody(pending, by.name, handleId);
  if (custody) dropCustody(fabric, tx, custody);
}

export function dropCustody(fabric: Fabric, tx: Transaction, custody: CustodyRow): void {
  tx.delete(fabric.tables.custodies, custody);
  tx.emit({ type: "custody_released", claimant_token: fabric.tokenOf(custody.plugin), handle_id: custody.handle.id });
}

/** Custodies do not outlive the process that holds them. They stay listed, as aborted, until they are released. */
export function recordLost(fabric: Fabric, tx: Transaction, custodies: CustodyRow[], reason: string): void {
  for (const custody of custodies) {
    if (custody.lost) continue;
    const wasAborted = custody.state.kind === "aborted";
    tx.put(fabric.tables.custodies, {
      ...custody,
      state: wasAborted ? custody.state : { kind: "aborted", reason },
      lost: true,
      updated: tx.now,
    });
    if (wasAborted) continue;
    tx.emit({
      type: "custody_aborted",
      claimant_token: fabric.tokenOf(custody.plugin),
      handle_id: custody.handle.id,
      shelf: custody.shelf,
      reason,
    });
  }
}
