import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { test } from "node:test";
import { followHappenings } from "../../steward/client/followers.ts";
import { connect } from "../../steward/client/index.ts";
import { inPackage } from "../../steward/config/package.ts";
import { systemClock } from "../../steward/protocol/clock.ts";
import { at } from "../support/actor.ts";
import { Device } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { acked, collect, currentSeq, quiet, range, replay } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

const EVENTS = { filter: { variants: ["plugin_event"] } };
const isMark = (name) => (item) => item.happening?.payload === name;
const payloadsOf = (items) => items.map(({ happening }) => happening?.payload);

test("iterators resume across kill -9 with no gap or repeat, with and without coalescing", async (t) => {
  const device = new Device(t);
  const plugin = await device.cast("a");
  await device.start();
  const client = await device.client();
  await quiet(plugin);
  const since = await currentSeq(client);
  const plain = collect(await client.happenings());
  const unread = await client.happenings();
  const coalesced = collect(await client.happenings({ ...EVENTS, coalesce: { labels: ["sensor"], window_ms: 20 } }));

  let count = 0;
  const rounds = [
    [60, () => device.start()],
    [170, () => device.embed(systemClock)],
  ];
  for (const [acksBeforeCut, restart] of rounds) {
    let acks = 0;
    const write = async (sensor) => {
      while ((await plugin.emit("read", { sensor, n: ++count })).op === "emit_plugin_event_response")
        if (++acks === acksBeforeCut) device.daemon.kill("SIGKILL");
    };
    await Promise.all([1, 2, 3, undefined].map(write));
    await device.stop("SIGKILL");
    await restart();
  }
  await acked(plugin.emit("mark", "end"));
  const log = await replay(device, since);

  for (const { items, until } of [plain, collect(unread)]) {
    await until("the end", isMark("end"));
    assert.deepEqual(items, log);
  }
  const of = (items, sensor) =>
    items.filter(({ happening }) => happening.payload?.n && happening.payload.sensor === sensor);
  for (const sensor of [1, 2, 3]) {
    await coalesced.until("the latest", ({ seq }) => seq === of(log, sensor).at(-1).seq);
    const seqs = of(coalesced.items, sensor).map(({ seq }) => seq);
    assert.ok(seqs.every((seq, index) => index === 0 || seq > seqs[index - 1]));
  }
  await coalesced.until("the end", isMark("end"));
  assert.deepEqual(of(coalesced.items, undefined), of(log, undefined));
});

test("a coalesced replay that falls into other windows never takes a value back", () => {
  const follower = followHappenings({ since: 0, coalesce: { labels: ["sensor"] } });
  const accept = (seq, sensor) =>
    follower.accept({ seq, resume_from: 1, happening: { type: "plugin_event", at_ms: seq, payload: { sensor } } })?.seq;
  // So many others that what was given is pruned on the way.
  for (const seq of range(5, 3000)) assert.equal(accept(seq, seq === 5 ? "a" : undefined), seq);
  assert.deepEqual(
    [accept(3, "a"), accept(5, "a"), accept(6), accept(2, "b"), accept(3001, "a")],
    [undefined, undefined, undefined, 2, 3001],
  );
});

test("the client", async (t) => {
  const device = new Device(t, { settings: { happenings: { retention_max_mb: 2 } } });
  const plugin = await device.cast("a");
  const clock = new ManualClock();
  await device.embed(clock);
  const client = await device.client("resolve_claimants");
  const restart = async (meanwhile = () => {}) => {
    await device.stop();
    meanwhile();
    await device.embed(clock);
  };
  const overflowLog = async () => {
    const since = await currentSeq(client);
    for (const _ of range(1, 30)) await acked(plugin.emit("large", "x".repeat(150_000)));
    const probe = async () => (await (await device.raw()).call("subscribe_happenings", { since: since + 15 })).error;
    await eventually("the trim", probe);
  };

  await t.test("names the socket that it cannot reach", async () => {
    await assert.rejects(connect({ socket: device.path("none.sock") }), {
      subclass: "disconnected",
      message: /none\.sock: no steward is running there/,
    });
  });

  await t.test("reads every subject, over several pages", async () => {
    await acked(range(1, 1001).map((n) => plugin.announce("room", `room ${n}`)));
    const names = [];
    for await (const { addressings } of client.subjects()) names.push(addressings[0].value);
    assert.deepEqual([names.length, new Set(names).size], [1001, 1001]);
  });

  await t.test("fails a call that is cut off, never sends it twice, and negotiates again", async () => {
    assert.deepEqual(client.granted, ["resolve_claimants"]);
    const cut = assert.rejects(client.request("test.a", "hang"), { class: "unavailable" });
    await plugin.called("handle_request");
    await restart();
    await cut;
    assert.equal((await client.call("describe_plugins")).plugins.length, 1);
    assert.equal(plugin.calls("handle_request").length, 1);

    await restart(() =>
      device.write("etc/evo/client_acl.toml", "[capabilities.resolve_claimants]\nallow_local = false"),
    );
    await assert.rejects(client.call("describe_plugins"), { subclass: "resolve_claimants_not_granted" });
    assert.deepEqual(client.granted, []);
  });

  await t.test("follows a subject across a restart, gives each projection once, and ends after null", async () => {
    const id = await plugin.create("lamp", "desk");
    const { items, until, ended } = collect(await client.follow(id));
    const unread = await client.follow(id);
    await restart();
    // The same name as the projection's own time, which is no change.
    for (const composed_at_ms of [1, 2]) {
      await acked(plugin.setState("desk", { composed_at_ms }));
      await until("the state", ({ facets }) => facets.state?.composed_at_ms === composed_at_ms);
    }
    await acked(plugin.send("retract_subject", { addressing: at("desk") }));
    await ended;
    assert.deepEqual(
      items.map((projection) => projection && (projection.facets.state?.composed_at_ms ?? 0)),
      [0, 1, 2, null],
    );

    // This one was cut off by the restart, and finds the subject gone when it comes back.
    const late = collect(unread);
    await late.ended;
    assert.deepEqual(late.items.slice(1), [null]);
    await assert.rejects(client.follow(id), { class: "not_found" });
  });

  await t.test("does not give after a break what the first of a window stood for before it", async () => {
    const coalesce = { labels: ["sensor"], selection: "first" };
    const subscription = await client.happenings({ ...EVENTS, coalesce });
    const { items, until } = collect(subscription);
    await acked(plugin.emit("read", { sensor: "a", n: 1 }));
    await clock.advance(50);
    await acked(plugin.emit("read", { sensor: "b", n: 2 }), plugin.emit("read", { sensor: "a", n: 3 }));
    await clock.advance(50);
    await until("a's first", ({ happening }) => happening.payload.n === 1);
    // b is still held back.
    await restart();
    await acked(plugin.emit("mark", "back"));
    await until("the mark", isMark("back"));
    await clock.advance(100);
    await until("b's first", ({ happening }) => happening.payload.n === 2);
    await acked(plugin.emit("mark", "done"));
    await until("the mark", isMark("done"));
    assert.deepEqual(
      payloadsOf(items).flatMap(({ n }) => n ?? []),
      [1, 2],
    );
    subscription.close();
  });

  await t.test("loses no first that a replay still holds back when the break comes", async () => {
    const since = await currentSeq(client);
    await acked(plugin.emit("press", { button: 1, n: 1 }));
    await clock.advance(1000);
    await acked(plugin.emit("press", { button: 1, n: 2 }));
    const coalesce = { labels: ["button"], selection: "first" };
    const subscription = await client.happenings({ ...EVENTS, since, coalesce });
    const { items, until } = collect(subscription);
    await until("the earlier", ({ happening }) => happening.payload.n === 1);
    await restart();
    await eventually("the later", () => clock.advance(10).then(() => items.length > 1));
    assert.deepEqual(
      payloadsOf(items).map(({ n }) => n),
      [1, 2],
    );
    subscription.close();
  });

  await t.test("says lagged when it is read too slowly, and goes on", async () => {
    const subscription = await client.happenings();
    const since = await currentSeq(client);
    await overflowLog();
    await acked(plugin.emit("mark", "end"));
    const { items, until } = collect(subscription);
    await until("the end", isMark("end"));
    const gaps = items.filter(({ lagged }) => lagged);
    assert.equal(gaps.length, 1);
    assert.equal(items.length - 1 + gaps[0].lagged.missed_count, (await currentSeq(client)) - since);
    subscription.close();
  });

  await t.test("says lagged for a cursor that has left the log, and gives what is left", async () => {
    const subscription = await client.happenings({ since: 1 });
    const { items, until } = collect(subscription);
    await until("the end", isMark("end"));
    const [{ lagged }, ...rest] = items;
    assert.equal(lagged.missed_count, lagged.oldest_available_seq - 2);
    assert.deepEqual(
      rest.map(({ seq }) => seq),
      range(lagged.oldest_available_seq, lagged.current_seq),
    );
    subscription.close();
  });

  await t.test("says lagged when the database is another, and follows the new one", async () => {
    const { items, until } = collect(await client.happenings(EVENTS));
    await restart(() => fs.rmSync(device.path("var/lib/evo/state"), { recursive: true }));
    await until("the gap", ({ lagged }) => lagged);
    await acked(plugin.emit("mark", "anew"));
    await until("the mark", isMark("anew"));
    assert.deepEqual(payloadsOf(items), [undefined, "anew"]);
  });

  await t.test("lets the process exit once it is closed, or has failed to connect", async () => {
    const script = `
      import assert from "node:assert/strict";
      import { connect } from ${JSON.stringify(inPackage("dist/client.js"))};
      await assert.rejects(connect({ capabilities: [""] }), { subclass: "invalid_json" });
      const client = await connect();
      const waiting = (await client.happenings())[Symbol.asyncIterator]().next();
      await client.happenings({ since: 0 });
      const late = assert.rejects(client.happenings(), { subclass: "disconnected" });
      const hung = assert.rejects(client.request("test.a", "hang"), { subclass: "disconnected" });
      client.close();
      assert.equal((await waiting).done, true);
      await Promise.all([late, hung, assert.rejects(client.call("list_racks"), /the client is closed/)]);`;
    const env = { ...process.env, STEWARD_SOCKET: device.socket };
    const child = spawn(process.execPath, ["--input-type=module", "-e", script], {
      env,
      stdio: "inherit",
      timeout: 30_000,
    });
    assert.deepEqual(await once(child, "exit"), [0, null]);
  });

  await t.test("ends an iterator that is returned while it waits", async () => {
    const iterator = (await client.happenings())[Symbol.asyncIterator]();
    let isDone = false;
    void Promise.all([iterator.next(), iterator.return()]).then(([{ done }]) => (isDone = done));
    await eventually("the iterator to end", () => isDone);
  });

  await t.test("fails a follow whose projection no frame can hold, and does not try for ever", async () => {
    const facets = Object.fromEntries(range(1, 17).map((n) => [n, "x".repeat(1_000_000)]));
    const id = await plugin.create("room", "hub");
    for (const name of ["n", "e", "s", "w"])
      await acked(plugin.announce("room", name, { facets }), plugin.relate("hub", "near", name));
    const { ended } = collect(await client.follow(id, { scope: { relation_predicates: ["near"], max_depth: 2 } }));
    await assert.rejects(ended, { details: { subclass: "limit_exceeded", limit: "frameBytes" } });
  });

  await t.test("ends its subscriptions when it is closed while the steward is away", async () => {
    const { items, ended } = collect(await client.happenings(EVENTS));
    await device.stop();
    await assert.rejects(client.call("list_racks"), { subclass: "disconnected" });
    client.close();
    await ended;
    assert.deepEqual(items, []);
  });
});
