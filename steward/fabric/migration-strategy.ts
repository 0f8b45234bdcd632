import { isDeepStrictEqual } from "node:util";
import { refusal } from "../protocol/errors.ts";
import { isObject } from "../protocol/json.ts";
import type { MigrationStrategy } from "../protocol/schemas/automation.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import { STATE_FACET } from "../protocol/vocabulary.ts";
import type { Fabric } from "./fabric.ts";
import { mergeFacets } from "./facets.ts";
import { fieldOf, parseComparisons } from "./predicates.ts";
import type { SubjectRow } from "./tables.ts";

/** The type that a subject is to get, if any. */
export type Router = (subject: SubjectRow) => string | undefined;

export function compileStrategy(fabric: Fabric, strategy: MigrationStrategy): Router {
  const { subjectTypes } = fabric.catalogue;
  const targets =
    strategy.kind === "map"
      ? [...strategy.mapping.map((rule) => rule.to_type), strategy.default_to_type]
      : [strategy.to_type];
  const undeclared = targets.find((type) => type != null && !subjectTypes.has(type));
  if (undeclared) {
    throw refusal(
      "undeclared_target_type",
      `strategy: the type ${quote(undeclared)} is not declared${didYouMean(undeclared, subjectTypes.keys())}`,
      { to_type: undeclared },
    );
  }
  if (strategy.kind === "rename") return () => strategy.to_type;
  if (strategy.kind === "filter") {
    const holds = parseComparisons(strategy.predicate, "strategy.predicate");
    return (subject) => (holds(fieldsOf(fabric, subject), false) ? strategy.to_type : undefined);
  }
  return (subject) => {
    const found = fieldOf(fieldsOf(fabric, subject), strategy.discriminator_field);
    // evo's rules hold text alone, so "7" must match 7.
    const rule = strategy.mapping.find(
      ({ value }) => isDeepStrictEqual(value, found) || value === JSON.stringify(found),
    );
    return rule?.to_type ?? strategy.default_to_type ?? undefined;
  };
}

/** The state's own members, beside `state`, `facets`, and `addressings` by scheme. */
function fieldsOf(fabric: Fabric, subject: SubjectRow): object {
  const facets = Object.fromEntries(mergeFacets(fabric, fabric.pending.facets.find("subject", subject.id)));
  const state = facets[STATE_FACET];
  const addressings = Object.fromEntries(subject.claims.toReversed().map(({ scheme, value }) => [scheme, value]));
  return { state, facets, addressings, ...(isObject(state) && state) };
}
