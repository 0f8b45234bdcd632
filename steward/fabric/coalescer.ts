import type { Cancel, Clock } from "../protocol/clock.ts";
import { isObject, type JsonObject } from "../protocol/json.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Happening } from "../protocol/schemas/happenings.ts";
import type { Coalesce } from "../protocol/schemas/shared.ts";
import type { LogEntry } from "../store/happening-log.ts";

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

interface Window {
  entry: LogEntry;
  firstSeq: number;
  cancel: Cancel;
}

/** Of the happenings that agree in every label within a window, passes on one, when the window ends. */
export class Coalescer {
  readonly #labels: string[];
  readonly #windowMs: number;
  readonly #keepsLatest: boolean;
  readonly #clock: Clock;
  readonly #send: (entry: LogEntry) => void;
  /** Oldest first. */
  readonly #windows = new Map<string, Window>();
  #bytes = 0;

  constructor({ labels, window_ms, selection }: Coalesce, clock: Clock, send: (entry: LogEntry) => void) {
    this.#labels = labels;
    this.#windowMs = Math.min(window_ms ?? DEFAULT_WINDOW_MS, LIMITS.coalesceWindowMs);
    this.#keepsLatest = selection !== "first";
    this.#clock = clock;
    this.#send = send;
  }

  /** The seq before the oldest happening that is held back, if one is. */
  get settledSeq(): number | undefined {
    const oldest = this.#windows.values().next().value;
    return oldest && oldest.firstSeq - 1;
  }

  add(entry: LogEntry): void {
    const values = this.#labels.map((label) => labelOf(entry.happening, label));
    if (values.length === 0 || values.includes(undefined)) {
      this.#send(entry);
      return;
    }
    const key = JSON.stringify(values);
    const open = this.#windows.get(key);
    if (!open) {
      this.#windows.set(key, {
        entry,
        firstSeq: entry.seq,
        cancel: this.#clock.after(this.#windowMs, () => this.#end(key)),
      });
      this.#bytes += entry.body.length;
    } else if (this.#keepsLatest) {
      this.#bytes += entry.body.length - open.entry.body.length;
      open.entry = entry;
    }
    // Past the bound the oldest windows end early: less is merged, and nothing is lost.
    for (const oldest of this.#windows.keys()) {
      if (this.#bytes <= LIMITS.coalescedBytes) break;
      this.#end(oldest);
    }
  }

  stop(): void {
    for (const window of this.#windows.values()) window.cancel();
    this.#windows.clear();
  }

  #end(key: string): void {
    const window = this.#windows.get(key) as Window;
    window.cancel();
    this.#windows.delete(key);
    this.#bytes -= window.entry.body.length;
    this.#send(window.entry);
  }
}
