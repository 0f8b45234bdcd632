import { StewardError } from "../protocol/errors.ts";
import type { JsonObject } from "../protocol/json.ts";
import type { Happening } from "../protocol/schemas/happenings.ts";
import type { OpFrame, OpParams } from "../protocol/schemas/ops.ts";
import type { Projection } from "../protocol/schemas/shared.ts";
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
  /** Coalesced happenings come out of order. These were given already, though they are past the cursor. */
  const given = new Set<number>();
  const gap = (oldest_available_seq: number, current_seq: number): HappeningItem => {
    const missed_count = Math.max(0, oldest_available_seq - 1 - (cursor ?? 0));
    cursor = oldest_available_seq - 1;
    given.clear();
    return { lagged: { missed_count, oldest_available_seq, current_seq } };
  };

  return {
    async subscribe(wire) {
      const before = cursor;
      let lagged: HappeningItem | undefined;
      for (;;) {
        try {
          const current = (await wire.call("subscribe_happenings", { ...params, since: cursor })).current_seq as number;
          cursor ??= current;
          // A cursor ahead of the log is from another database, or from before a restore.
          if (cursor > current) lagged = gap(current + 1, current);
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
      if ("lagged" in frame) return gap(frame.lagged.oldest_available_seq, frame.lagged.current_seq);
      const { seq, happening, resume_from = seq } = frame;
      const isNew = !given.has(seq);
      if (resume_from !== cursor) for (const each of given) if (each <= resume_from) given.delete(each);
      if (seq > resume_from) given.add(seq);
      cursor = resume_from;
      return isNew ? { seq, happening } : undefined;
    },
  };
}

/** Gives null, and nothing more, once the subject is gone. */
export function followSubject(params: OpParams<"subscribe_subject">): Follower<Projection | null> {
  let last: string | undefined;
  const accept = (frame: JsonObject): Projection | null | undefined => {
    const timeless = JSON.stringify(frame.projection, (key, value) => (key === "composed_at_ms" ? undefined : value));
    if (timeless === last) return undefined;
    last = timeless;
    return frame.projection as Projection | null;
  };
  let subscribed = false;
  return {
    accept,
    async subscribe(wire) {
      try {
        await wire.call("subscribe_subject", params);
        subscribed = true;
        return [];
      } catch (error) {
        if (!subscribed || !(error instanceof StewardError) || error.class !== "not_found") throw error;
        return accept({ projection: null }) === null ? [null] : [];
      }
    },
  };
}
