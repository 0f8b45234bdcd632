import { STATE_FACET } from "../protocol/vocabulary.ts";
import { dropCustody } from "./custodies.ts";
import type { Change, Claimant, Fabric } from "./fabric.ts";
import { contribute } from "./facets.ts";
import { removeInstance, storedInstancesOf } from "./instances.ts";
import { withdrawRelationClaim } from "./relations.ts";
import { withdrawClaim } from "./subjects.ts";
import type { SubjectRow } from "./tables.ts";

/** Small enough that no request waits long behind one transaction. */
const SUBJECTS_AT_ONCE = 200;

async function inBatches(
  fabric: Fabric,
  by: Claimant,
  ids: string[],
  visit: (change: Change, id: string) => void,
): Promise<void> {
  for (let start = 0; start < ids.length; start += SUBJECTS_AT_ONCE) {
    await fabric.write(by, (change) => {
      for (const id of ids.slice(start, start + SUBJECTS_AT_ONCE)) visit(change, id);
    });
  }
}

/** For a factory that is not there to retract them. */
export function forgetInstances(fabric: Fabric, factory: Claimant): Promise<void> {
  return inBatches(fabric, factory, storedInstancesOf(fabric, factory.name), removeInstance);
}

/** Takes all that a plugin has claimed or contributed out of the fabric, as if it had retracted each thing itself. */
export async function withdrawAll(fabric: Fabric, plugin: Claimant): Promise<void> {
  const { subjects, facets, relations, custodies } = fabric.pending;
  const { name } = plugin;
  await forgetInstances(fabric, plugin);
  const touched = new Set<string>();
  for (const { id, claims } of subjects.all()) if (claims.some((claim) => claim.plugin === name)) touched.add(id);
  for (const facet of facets.all()) if (facet.plugin === name) touched.add(facet.subject);
  for (const relation of relations.all()) if (relation.plugins.includes(name)) touched.add(relation.source);
  await inBatches(fabric, plugin, [...touched], withdrawFrom);
  await fabric.store.write((tx) => {
    for (const custody of custodies.find("plugin", name)) dropCustody(fabric, tx, custody);
  });
}

function withdrawFrom(change: Change, id: string): void {
  const { tx, tables, pending, by } = change;
  const ownClaims = pending.subjects.get(id)?.claims.filter((claim) => claim.plugin === by.name) ?? [];
  for (const claim of ownClaims) withdrawClaim(change, pending.subjects.get(id) as SubjectRow, claim, "uninstalled");
  const subject = pending.subjects.get(id);
  if (!subject) return;
  for (const relation of pending.relations.find("end", id))
    if (relation.plugins.includes(by.name)) withdrawRelationClaim(change, relation, by.name);
  for (const row of pending.facets.find("subject", id).filter((each) => each.plugin === by.name)) {
    if (row.facet !== STATE_FACET) contribute(change, subject, row.facet, null);
    else {
      tx.delete(tables.facets, row);
      tx.emit({
        type: "subject_state_changed",
        claimant_token: by.token,
        canonical_id: id,
        subject_type: subject.type,
        prev_state: row.value,
        new_state: null,
      });
    }
  }
}
