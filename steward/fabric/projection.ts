import { compareText } from "../protocol/json.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Projection, Scope } from "../protocol/schemas/shared.ts";
import type { Fabric } from "./fabric.ts";
import { inSlotOrder, mergeFacets } from "./facets.ts";
import { claimantsOf, firstClaims } from "./lookup.ts";
import { endKey, type SubjectRow } from "./tables.ts";

const DEFAULT_VISITS = 1000;
/** Bounds the references in a dense graph, where they far outnumber the visits. */
const MOST_REFERENCES = 2 * LIMITS.walkVisits;

export const claimedAddressings = (fabric: Fabric, subject: SubjectRow): Projection["addressings"] =>
  firstClaims(subject).map(({ scheme, value, plugin }) => ({ scheme, value, claimant_token: fabric.tokenOf(plugin) }));

/**
 * Composes a subject from the committed view. The walk is breadth first, so each subject is nested once, where it is
 * nearest, and a cut-off loses only the farthest. `visited` is given the id of every subject that is composed.
 */
export function project(
  fabric: Fabric,
  root: SubjectRow,
  scope: Scope | null | undefined,
  now: number,
  visited = new Set<string>(),
): Projection {
  const { subjects, relations } = fabric.committed;
  const maxDepth = Math.min(scope?.max_depth ?? 1, LIMITS.walkDepth);
  const maxVisits = Math.min(scope?.max_visits ?? DEFAULT_VISITS, LIMITS.walkVisits);
  const directions = scope?.direction === "both" ? (["forward", "inverse"] as const) : [scope?.direction ?? "forward"];
  const steps = [...new Set(scope?.relation_predicates)].flatMap((predicate) =>
    directions.map((direction) => ({ predicate, direction })),
  );

  const whole = compose(fabric, root, now);
  visited.add(root.id);
  let references = 0;
  const queue = maxDepth > 0 ? [{ projection: whole, depth: 1 }] : [];
  for (const { projection, depth } of queue) {
    const tokens = new Set(projection.claimant_tokens);
    for (const { predicate, direction } of steps) {
      const far = direction === "forward" ? "target" : "source";
      const found = relations.find(direction, endKey(projection.canonical_id, predicate));
      // By id, so that a walk gives the same, and is cut at the same place, after a restart.
      for (const relation of found.sort((a, b) => compareText(a[far], b[far]))) {
        if (++references > MOST_REFERENCES) {
          projection.walk_truncated = whole.walk_truncated = true;
          break;
        }
        const target = subjects.get(relation[far]) as SubjectRow;
        const wanted = depth < maxDepth && !visited.has(target.id);
        const nested = wanted && visited.size < maxVisits ? compose(fabric, target, now) : null;
        if (nested) {
          visited.add(target.id);
          queue.push({ projection: nested, depth: depth + 1 });
        } else if (wanted) projection.walk_truncated = whole.walk_truncated = true;
        const relation_claimant_tokens = relation.plugins.map(fabric.tokenOf);
        for (const token of relation_claimant_tokens) tokens.add(token);
        projection.related.push({
          predicate,
          direction,
          target_id: target.id,
          target_type: target.type,
          relation_claimant_tokens,
          nested,
        });
      }
    }
    projection.claimant_tokens = [...tokens];
  }
  return whole;
}

function compose(fabric: Fabric, subject: SubjectRow, now: number): Projection {
  const contributions = inSlotOrder(fabric, fabric.committed.facets.find("subject", subject.id));
  const contributors = [...new Set(contributions.map((contribution) => contribution.plugin))];
  const degraded_reasons: Projection["degraded_reasons"] = [
    ...fabric.committed.conflicts
      .find("subject", subject.id)
      .map((conflict) => conflict.subjects.filter((id) => id !== subject.id).join(", "))
      .sort()
      .map((others) => ({ kind: "subject_in_conflict" as const, detail: `one announcement also touched ${others}` })),
    ...contributors
      .filter((plugin) => !fabric.running.has(plugin))
      .map((plugin) => ({
        kind: "contributor_down" as const,
        detail: `what ${fabric.tokenOf(plugin)} contributed may be out of date`,
      })),
  ];
  return {
    canonical_id: subject.id,
    subject_type: subject.type,
    addressings: claimedAddressings(fabric, subject),
    facets: Object.fromEntries(mergeFacets(fabric, contributions)),
    related: [],
    composed_at_ms: now,
    shape_version: 1,
    claimant_tokens: [...new Set([...claimantsOf(subject), ...contributors])].map(fabric.tokenOf),
    degraded: degraded_reasons.length > 0,
    degraded_reasons,
    walk_truncated: false,
  };
}
