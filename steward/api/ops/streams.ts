import { followAliases } from "../../fabric/aliases.ts";
import { compileFilter } from "../../fabric/happening-filter.ts";
import { streamHappenings } from "../../fabric/happening-stream.ts";
import { refusal } from "../../protocol/errors.ts";
import { quote } from "../../protocol/suggest.ts";
import type { Handlers } from "../call.ts";

export const streamOps = {
  subscribe_happenings({ since, filter, coalesce, progress }, call) {
    const { fabric, clock, settings } = call.services;
    const { currentSeq: current_seq, oldestSeq: oldest_available_seq } = fabric.store.happenings;
    if (since != null && since + 1 < oldest_available_seq) {
      throw refusal("replay_window_exceeded", `the log now starts at ${oldest_available_seq}`, {
        oldest_available_seq,
        current_seq,
      });
    }
    const terms = {
      since: Math.min(since ?? current_seq, current_seq),
      matches: compileFilter(filter, fabric.tokenOf),
      coalesce,
      tellsProgress: progress ?? false,
      pageSize: settings.happenings.retention_capacity,
    };
    call.stream = (outlet) => streamHappenings(fabric.store, clock, outlet, terms);
    return { subscribed: true, current_seq };
  },

  subscribe_subject({ canonical_id, scope, follow_aliases }, call) {
    const { fabric, subjectStreams } = call.services;
    const { chain, terminal } = followAliases(fabric.committed, canonical_id);
    if (chain.length === 0 && !terminal) throw refusal("unknown_subject", `there is no subject ${quote(canonical_id)}`);
    if (!terminal || (chain.length > 0 && !follow_aliases)) {
      throw refusal(
        "alias_chain_unresolved",
        `the id is retired${terminal ? "; follow_aliases leads to its successor" : ", and no single subject succeeds it"}`,
      );
    }
    call.stream = (outlet) => subjectStreams.follow(terminal.id, scope, follow_aliases ?? false, outlet);
    return { subscribed_subject: true, canonical_id: terminal.id, current_seq: fabric.store.happenings.currentSeq };
  },

  unsubscribe({ subscription }, { session }) {
    session.subscriptions.get(subscription)?.();
    return { unsubscribed: session.subscriptions.delete(subscription) };
  },
} satisfies Partial<Handlers>;
