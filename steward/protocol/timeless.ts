import type { Projection } from "./schemas/shared.ts";

const withoutTimes = (projection: Projection | null): Projection | null =>
  projection && {
    ...projection,
    composed_at_ms: 0,
    related: projection.related.map((each) => ({ ...each, nested: withoutTimes(each.nested) })),
  };

/** JSON that is the same for projections that differ only in when they were composed. */
export const timelessJson = (projection: Projection | null): string => JSON.stringify(withoutTimes(projection));
