import type { JsonObject } from "../protocol/json.ts";
import type { Happening } from "../protocol/schemas/happenings.ts";
import type { Filter } from "../protocol/schemas/shared.ts";

export type HappeningTest = (happening: Happening) => boolean;

/** A happening must match every list that is not empty. Gives nothing for a filter that passes all. */
export function compileFilter(
  filter: Filter | null | undefined,
  tokenOf: (plugin: string) => string,
): HappeningTest | undefined {
  const variants = new Set<unknown>(filter?.variants);
  const tokens = new Set<unknown>(filter?.plugins?.map(tokenOf));
  const shelves = new Set<unknown>(filter?.shelves);
  if (variants.size + tokens.size + shelves.size === 0) return undefined;
  return (happening) => {
    const { type, claimant_token, admin_token, target_token, shelf } = happening as JsonObject;
    return (
      (variants.size === 0 || variants.has(type)) &&
      (tokens.size === 0 || tokens.has(claimant_token) || tokens.has(admin_token) || tokens.has(target_token)) &&
      (shelves.size === 0 || shelves.has(shelf))
    );
  };
}
