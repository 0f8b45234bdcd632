// What the steward and its client must agree on for a coalesced stream to resume.
import { isObject, type JsonObject } from "./json.ts";
import { LIMITS } from "./limits.ts";
import type { Happening } from "./schemas/happenings.ts";
import type { Coalesce } from "./schemas/shared.ts";

const DEFAULT_WINDOW_MS = 100;

/** Labels that name a plugin are read from the field that holds its token. */
export const LABEL_FIELDS: ReadonlyMap<string, string> = new Map([
  ["variant", "type"],
  ["plugin", "claimant_token"],
  ["admin_plugin", "admin_token"],
  ["target_plugin", "target_token"],
  ["demoted_claimant", "demoted_claimant_token"],
]);

function labelOf(happening: Happening, label: string): unknown {
  const field = LABEL_FIELDS.get(label) ?? label;
  if (Object.hasOwn(happening, field)) return (happening as JsonObject)[field];
  const payload = happening.type === "plugin_event" ? happening.payload : undefined;
  return isObject(payload) && Object.hasOwn(payload, label) ? payload[label] : undefined;
}

/** A subscriber's terms, with their defaults. */
export class Coalescing {
  readonly windowMs: number;
  readonly keepsLatest: boolean;
  readonly #labels: string[];

  constructor({ labels, window_ms, selection }: Coalesce) {
    this.windowMs = Math.min(window_ms ?? DEFAULT_WINDOW_MS, LIMITS.coalesceWindowMs);
    this.keepsLatest = selection !== "first";
    this.#labels = [...new Set(labels)];
  }

  /** The same for happenings that may be merged; nothing for one that lacks a label. */
  groupOf(happening: Happening): string | undefined {
    const values = this.#labels.map((label) => labelOf(happening, label));
    return values.length === 0 || values.includes(undefined) ? undefined : JSON.stringify(values);
  }

  /** By their own times, which a replay keeps. */
  shareWindow(firstAtMs: number, laterAtMs: number): boolean {
    return laterAtMs >= firstAtMs && laterAtMs < firstAtMs + this.windowMs;
  }
}
