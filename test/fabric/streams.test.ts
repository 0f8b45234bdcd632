import assert from "node:assert/strict";
import { test } from "node:test";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { at } from "../support/actor.ts";
import { Device, WARDEN } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { acked, currentSeq, quiet, range, replay, subclassOf } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

const payloadsOf = (listener) => listener.happenings("plugin_event").map(({ payload }) => payload);

test("streams", async (t) => {
  const device = new Device(t, { settings: { happenings: { retention_capacity: 7, retention_max_mb: 4 } } });
  const [a, b] = [await device.cast("a"), await device.cast("warden", WARDEN)];
  const clock = new ManualClock();
  let client = await device.embed(clock);
  await quiet(a);
  /** Once a listener has this event, which has none of the labels, it has been fed all before it. */
  const mark = async (...listeners) => {
    const marks = (listener) => payloadsOf(listener).filter((payload) => payload === "mark").length;
    const before = listeners.map(marks);
    await acked(a.emit("mark", "mark"));
    await eventually("the mark", () => listeners.every((listener, index) => marks(listener) > before[index]));
  };
  const follow = async (canonical_id, scope) => {
    const follower = await device.raw();
    await follower.call("subscribe_subject", { canonical_id, scope });
    const frame = (count) => eventually(`frame ${count}`, () => follower.pushed[count - 1]);
    return { follower, frame };
  };

  await t.test("a happening must match every list of a filter, live and in a replay", async () => {
    const since = await currentSeq(client);
    const cases = [
      [{ variants: [], plugins: [] }, [1, 2, 3, 4]],
      [{ variants: ["plugin_event", "subject_announced"] }, [1, 2, 3]],
      [{ plugins: ["org.test.warden", "org.test.unknown"] }, [2, 4]],
      [{ plugins: ["org.test.a"], variants: ["plugin_event"] }, [1]],
      [{ shelves: ["test.warden"] }, [4]],
    ];
    const live = await Promise.all(cases.map(([filter]) => device.listen({ filter })));
    for (const _ of range(1, 2)) {
      await acked(await a.emit("x"), await b.emit("x"), await a.announce("lamp", `lamp ${_}`));
      await client.call("take_custody", { shelf: "test.warden", custody_type: "job", payload: 1 });
    }
    for (const [index, [filter, once]] of cases.entries()) {
      const wanted = [...once, ...once.map((n) => n + 4)].map((n) => since + n);
      for (const listener of [live[index], await device.listen({ since, filter })]) {
        await eventually("the last match", () => listener.pushed.at(-1)?.seq >= wanted.at(-1));
        assert.deepEqual(
          listener.pushed.map(({ seq }) => seq),
          wanted,
        );
        listener.close();
      }
    }
  });

  await t.test("coalescing passes the latest or the first of each window, and what lacks a label at once", async () => {
    const labels = ["variant", "plugin", "sensor"];
    const latest = await device.listen({ coalesce: { labels } });
    const first = await device.listen({ coalesce: { labels, selection: "first", window_ms: 60_000 } });
    const values = (listener) => payloadsOf(listener).flatMap(({ n }) => n ?? []);
    await acked([1, 2].map((n) => a.emit("read", { sensor: 1, n })));
    await acked(a.emit("read", { sensor: "1", n: 3 }), a.emit("read", { n: 4 }));
    await acked(b.emit("read", { sensor: 1, n: 5 }));
    await clock.advance(99);
    await mark(latest, first);
    assert.deepEqual([values(latest), values(first)], [[4], [4]]);
    await clock.advance(1);
    await acked(a.emit("read", { sensor: 1, n: 6 }));
    await clock.advance(LIMITS.coalesceWindowMs - 100);
    await mark(latest, first);
    assert.deepEqual(values(latest), [4, 2, 3, 5, 6]);
    assert.deepEqual(values(first), [4, 1, 3, 5]);
    for (const listener of [latest, first]) listener.close();
  });

  await t.test("a replay that keeps the first does not merge what happened windows apart", async () => {
    const since = await currentSeq(client);
    for (const n of [1, 3]) {
      await acked(a.emit("press", { button: 1, n }), a.emit("press", { button: 1, n: n + 1 }));
      await clock.advance(1000);
    }
    const listener = await device.listen({ since, coalesce: { labels: ["button"], selection: "first" } });
    await mark(listener);
    await clock.advance(100);
    await mark(listener);
    assert.deepEqual(
      payloadsOf(listener).flatMap(({ n }) => n ?? []),
      [1, 3],
    );
    listener.close();
  });

  await t.test("a replay goes over to live with no gap or repeat, while happenings keep coming", async () => {
    const listeners = [];
    for (const _ of range(1, 10)) {
      const emitting = acked(range(1, 20).map((n) => a.emit("busy", n)));
      listeners.push(await device.listen({ since: 0 }));
      await emitting;
    }
    const last = await currentSeq(client);
    for (const listener of listeners) {
      await eventually("the last", () => listener.pushed.at(-1)?.seq === last);
      assert.deepEqual(
        listener.pushed.map(({ seq }) => seq),
        range(1, last),
      );
      listener.close();
    }
  });

  await t.test("a followed subject comes at once, at each change in its scope, and as null at its end", async () => {
    const id = await a.create("lamp", "desk");
    await acked(a.announce("room", "study"), a.announce("room", "elsewhere"));
    const { follower, frame } = await follow(id, { relation_predicates: ["in"], max_depth: 2 });
    assert.deepEqual([(await frame(1)).seq, (await frame(1)).projection.related], [0, []]);

    await clock.advance(10);
    await acked(a.setState("elsewhere", 1), a.relate("desk", "near", "elsewhere"), a.setState("desk", null));
    await acked(a.relate("desk", "in", "study"));
    assert.equal((await frame(2)).seq, await currentSeq(client));
    await acked(a.setState("study", "warm"));
    assert.equal((await frame(3)).projection.related[0].nested.facets.state, "warm");
    await acked(a.send("retract_subject", { addressing: at("study") }));
    assert.deepEqual((await frame(4)).projection.related, []);
    for (const composed_at_ms of [5, 6]) {
      await acked(a.setState("desk", { composed_at_ms, shape_version: 1 }));
      assert.equal((await frame(composed_at_ms)).projection.facets.state.composed_at_ms, composed_at_ms);
    }
    await acked(a.send("retract_subject", { addressing: at("desk") }));
    assert.equal((await frame(7)).projection, null);
    follower.close();

    assert.equal(subclassOf(await client.call("subscribe_subject", { canonical_id: id })), "alias_chain_unresolved");
    assert.equal(subclassOf(await client.call("subscribe_subject", { canonical_id: "none" })), "unknown_subject");
  });

  await t.test("a follower that stops reading skips to the latest", async () => {
    const { follower, frame } = await follow(await a.create("lamp", "busy"));
    await frame(1);
    follower.socket.pause();
    for (const n of range(1, 30)) await acked(a.setState("busy", { n, padding: "x".repeat(50_000) }));
    follower.socket.resume();
    await eventually("the latest", () => follower.pushed.at(-1).projection.facets.state?.n === 30);
    assert.ok(follower.pushed.length < 30);
    follower.close();
  });

  await t.test("a reader that retention overtakes is told what it missed, after all that was held back", async () => {
    const since = await currentSeq(client);
    const plain = await device.listen();
    const coalesced = await device.listen({ coalesce: { labels: ["sensor"], window_ms: 5000 } });
    await acked(a.emit("read", { sensor: 1 }));
    for (const listener of [plain, coalesced]) listener.socket.pause();
    for (const _ of range(1, 20)) await acked(a.emit("large", "x".repeat(400_000)));
    const { details } = await eventually("the trim", async () => {
      const probe = await device.raw();
      const { error } = await probe.call("subscribe_happenings", { since: since + 8 });
      probe.close();
      return error;
    });
    assert.deepEqual([details.subclass, details.current_seq], ["replay_window_exceeded", since + 21]);

    for (const listener of [plain, coalesced]) {
      listener.socket.resume();
      await eventually("the last", () => listener.pushed.some(({ seq }) => seq === since + 21));
      const gap = listener.pushed.findIndex((frame) => frame.lagged);
      const seqs = listener.pushed.map(({ seq }) => seq);
      const { missed_count, oldest_available_seq } = listener.pushed[gap].lagged;
      assert.deepEqual(
        seqs.slice(0, gap).sort((x, y) => x - y),
        range(since + 1, oldest_available_seq - missed_count - 1),
      );
      // The last trim may overtake the reader once more. Each happening is still either sent or counted as missed.
      const accounted = listener.pushed
        .slice(gap + 1)
        .flatMap(({ seq, lagged }) =>
          lagged ? range(lagged.oldest_available_seq - lagged.missed_count, lagged.oldest_available_seq - 1) : seq,
        );
      assert.deepEqual(accounted, range(oldest_available_seq, since + 21));
      listener.close();
    }
  });

  await t.test("a cursor holds across a restart, for as long as the log does", async () => {
    const since = await currentSeq(client);
    await acked(range(1, 20).map((n) => a.emit("before", n)));
    await device.stop();
    client = await device.embed(clock);
    await acked(a.emit("after", 21));
    const payloads = (await replay(device, since)).flatMap(({ happening }) => happening.payload ?? []);
    assert.deepEqual(payloads, range(1, 21));

    const { oldest_available_seq } = (await client.call("subscribe_happenings", { since: 0 })).error.details;
    const tooOld = await client.call("subscribe_happenings", { since: oldest_available_seq - 2 });
    assert.equal(subclassOf(tooOld), "replay_window_exceeded");
    assert.equal((await client.call("subscribe_happenings", { since: oldest_available_seq - 1 })).subscribed, true);
    assert.equal((await eventually("the oldest", () => client.pushed[0])).seq, oldest_available_seq);
    client.close();
  });
});
