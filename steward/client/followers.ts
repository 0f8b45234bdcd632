import { Coalescing } from "../protocol/coalescing.ts";
import { errorFromWire, StewardError } from "../protocol/errors.ts";
import type { JsonObject } from "../protocol/json.ts";
import type { Happening } from "../protocol/schemas/happenings.ts";
import type { OpFrame, OpParams } from "../protocol/schemas/ops.ts";
import type { Projection } from "../protocol/schemas/shared.ts";
import { timelessJson } from "../protocol/timeless.ts";
import { Given } from "./given.ts";
import type { Follower } from "./subscription.ts";

/** Happenings were missed, because the log no longer holds them. Read the state afresh; the stream goes on. */
export interface Lagged {
  missed_count: number;
  oldest_available_seq: number;
  current_seq: number;
}

export type HappeningItem =
  | { seq: number; happening: Happening; lagged?: undefined }
  | { lagged: Lagged; seq?: undefined; happening?: undefined };

export function followHappenings(params: OpParams<"subscribe_happenings">): Follower<HappeningItem> {
  let cursor = params.since ?? undefined;
  const given = params.coalesce ? new Given(new Coalescing(params.coalesce)) : undefined;
  const gap = (oldest_available_seq: number, current_seq: number): HappeningItem => {
    const missed_count = Math.max(0, oldest_available_seq - 1 - (cursor ?? 0));
    cursor = oldest_available_seq - 1;
    return { lagged: { missed_count, oldest_available_seq, current_seq } };
  };

  return {
    async subscribe(wire) {
      const before = cursor;
      let lagged: HappeningItem | undefined;
      for (;;) {
        try {
          const current = (await wire.call("subscribe_happenings", { ...params, since: cursor, progress: true }))
            .current_seq as number;
          cursor ??= current;
          // A cursor ahead of the log is from another database, or from before a restore.
          if (cursor > current) {
            lagged = gap(current + 1, current);
            given?.clear();
          }
          return lagged ? [lagged] : [];
        } catch (error) {
          cursor = before;
          if (!(error instanceof StewardError) || error.subclass !== "replay_window_exceeded") throw error;
          lagged = gap(error.details?.oldest_available_seq as number, error.details?.current_seq as number);
        }
      }
    },

    accept(notification) {
      const frame = notification as OpFrame<"subscribe_happenings">;
      if ("lagged" in frame) {
        // The steward's count is the true one: this cursor knows nothing of what a filter has passed over.
        cursor = frame.lagged.oldest_available_seq - 1;
        return { lagged: frame.lagged };
      }
      if (!("happening" in frame)) {
        cursor = frame.resume_from;
        return undefined;
      }
      const { seq, happening, resume_from = seq } = frame;
      cursor = resume_from;
      return !given || given.add(seq, happening, cursor) ? { seq, happening } : undefined;
    },
  };
}

/** Gives null, and ends, once the subject is gone: no id is ever used again. */
export function followSubject(params: OpParams<"subscribe_subject">): Follower<Projection | null> {
  let last: string | undefined;
  const accept = (frame: JsonObject): Projection | null | undefined => {
    if (frame.error) throw errorFromWire(frame.error as JsonObject);
    const projection = frame.projection as Projection | null;
    const timeless = timelessJson(projection);
    if (timeless === last) return undefined;
    last = timeless;
    return projection;
  };
  let subscribed = false;
  return {
    accept,
    isLast: (projection) => projection === null,
    async subscribe(wire) {
      try {
        await wire.call("subscribe_subject", params);
        subscribed = true;
        return [];
      } catch (error) {
        if (!subscribed || !(error instanceof StewardError) || error.class !== "not_found") throw error;
        return [null];
      }
    },
  };
}
