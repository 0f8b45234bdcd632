import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { test } from "node:test";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { OPS } from "../../steward/protocol/schemas/ops.ts";
import { Device } from "../support/device.ts";
import { framed, toBase64 } from "../support/frames.ts";
import { LineClient, rpc } from "../support/lines.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { needsProgram } from "../support/needs.ts";
import { eventually } from "../support/wait.ts";

const ask = (id, request_type, more) => rpc(id, "request", { shelf: "test.a", request_type, ...more });
const echo = (id, payload) => ask(id, "echo", { payload });
const EVENTS = { filter: { variants: ["plugin_event"] } };

test("JSON-RPC", async (t) => {
  const device = new Device(t);
  const plugin = await device.cast("a");
  await device.embed(new ManualClock());
  const open = (t) => LineClient.connect(t, device.socket);

  await t.test("socat is answered after it has stopped sending", { skip: needsProgram("socat") }, async () => {
    const output = await new Promise((resolve, reject) => {
      const socat = execFile("socat", ["-t", "60", "-", `UNIX-CONNECT:${device.socket}`], (error, stdout) =>
        error ? reject(error) : resolve(stdout),
      );
      socat.stdin.end(`${JSON.stringify(echo(1, "温度"))}\r\n\n${" ".repeat(20)}\n${JSON.stringify(echo("two", 2))}`);
    });
    assert.deepEqual(output.trim().split("\n").map(JSON.parse), [
      { jsonrpc: "2.0", id: 1, result: { payload: "温度" } },
      { jsonrpc: "2.0", id: "two", result: { payload: 2 } },
    ]);
  });

  await t.test("a subscriber that has stopped sending is still fed", async (t) => {
    const client = await open(t);
    client.send(rpc(1, "subscribe_happenings", EVENTS));
    client.socket.end();
    assert.equal((await client.next()).result.subscribed, true);
    await plugin.emit("later");
    assert.equal((await client.next()).params.happening.event_type, "later");
  });

  await t.test("prefixed frames carry both dialects, and a bad one is answered in the last used", async () => {
    const client = await device.raw();
    const garbage = framed(Buffer.from("{"));
    assert.deepEqual((await client.exchange(framed(echo(1, "x")))).result, { payload: "x" });
    assert.equal((await client.exchange(garbage)).error.code, -32700);
    assert.equal((await client.exchange(framed([]))).error.code, -32600);
    assert.deepEqual((await client.exchange(framed([1, echo(2, "y")])))[1].result, { payload: "y" });
    assert.equal((await client.call("list_plugins")).plugins_inventory, true);
    assert.equal((await client.exchange(garbage)).error.class, "protocol_violation");
  });

  await t.test("each fault has the standard's code, and the connection goes on", async (t) => {
    const client = await open(t);
    const faults = [
      ["{nope", null, -32700],
      ["[".repeat(100_000), null, -32700],
      ["[]", null, -32600],
      ["7", null, -32600],
      [{ op: "list_plugins" }, null, -32600],
      [{ ...echo(1), jsonrpc: "1.0" }, 1, -32600],
      [{ ...echo(1), result: 1 }, 1, -32600],
      [rpc({}, "list_plugins"), null, -32600],
      ...["list_plugin", "constructor", "toString", "__proto__"].map((method) => [rpc(2, method), 2, -32601]),
      [rpc(3, "project_rack", ["test"]), 3, -32602],
      [rpc(3, "project_rack", { rack: 5 }), 3, -32602],
      [rpc(4, "project_rack", { rack: "attic" }), 4, -32000],
    ];
    for (const [message, id, code] of faults) {
      const reply = await client.exchange(message);
      const what = JSON.stringify(message).slice(0, 80);
      assert.deepEqual([reply.id, reply.error?.code], [id, code], what);
      assert.ok(reply.error.data?.details.subclass, what);
    }
    assert.match((await client.exchange(rpc(5, "list_plugin"))).error.message, /list_plugins/);
  });

  await t.test("a notification is carried out and never answered, even when it fails", async (t) => {
    const client = await open(t);
    const before = plugin.calls("handle_request").length;
    client.send(echo(undefined, 1), rpc(undefined, "nope"), rpc(undefined, "constructor"), [echo(undefined, 2)]);
    client.send(rpc(undefined, "project_rack"), ask(undefined, "fail", { payload: "transient" }));
    client.socket.end();
    await client.closed;
    assert.equal(plugin.calls("handle_request").length, before + 3);
    assert.deepEqual(client.lines, []);
  });

  await t.test("a batch is answered by a list, of one if need be, and is bounded", async (t) => {
    const client = await open(t);
    const replies = await client.exchange([echo(1, "a"), echo(undefined, "b"), 5, rpc(2, "nope")]);
    assert.deepEqual(
      replies.map(({ result, error }) => result?.payload ?? error.code),
      ["a", -32600, -32601],
    );
    assert.equal((await client.exchange([echo(1, "a"), echo(undefined, "b")])).length, 1);
    const tooLong = await client.exchange(Array(LIMITS.callsPerConnection + 1).fill(echo(1)));
    assert.equal(tooLong.error.data.details.limit, "callsPerConnection");
  });

  await t.test("calls in flight are answered as they finish, and batches count towards their limit", async (t) => {
    const client = await open(t);
    const waiting = [];
    plugin.requests.note = (payload) => new Promise((resolve) => waiting.push(() => resolve(payload)));
    client.send(ask(1, "note"));
    assert.equal((await client.exchange(echo(2))).id, 2);
    waiting.pop()();
    assert.equal((await client.next()).id, 1);

    const batch = Array.from({ length: LIMITS.callsPerConnection }, (_, id) => ask(id, "note", { payload: id }));
    client.send(batch, batch, batch);
    for (let round = 0; round < 3; round++) {
      await eventually("a batch", () => waiting.length >= batch.length);
      await (await open(t)).exchange(echo(1));
      assert.equal(waiting.length, batch.length);
      for (const answer of waiting.splice(0).reverse()) answer();
      assert.ok((await client.next()).every(({ id, result }) => result.payload === id));
    }
  });

  await t.test("subscriptions run side by side until each is ended, and are bounded", async (t) => {
    const [client, other] = [await open(t), await open(t)];
    const subscribe = rpc(1, "subscribe_happenings", EVENTS);
    const [first, second] = (await client.exchange([subscribe, subscribe])).map(({ result }) => result.subscription);
    const end = (who, subscription) => who.exchange(rpc(2, "unsubscribe", { subscription }));
    assert.deepEqual((await end(other, first)).result, { unsubscribed: false });
    await plugin.emit("both");
    const told = [await client.next(), await client.next()];
    assert.deepEqual(told.map(({ params }) => params.subscription).sort(), [first, second].sort());
    assert.deepEqual((await end(client, first)).result, { unsubscribed: true });
    await plugin.emit("one");
    assert.equal((await client.next()).params.subscription, second);
    assert.equal((await client.exchange(echo(3))).id, 3);

    const replies = await client.exchange(Array(LIMITS.subscriptionsPerConnection).fill(subscribe));
    assert.deepEqual(
      replies.flatMap(({ error }) => error?.data.details.limit ?? []),
      ["subscriptionsPerConnection"],
    );
  });

  await t.test("the answer has the form of the question", async (t) => {
    const client = await open(t);
    const call = (more) => client.exchange(ask(1, "echo", more));
    assert.deepEqual((await call({ payload_b64: toBase64([1]) })).result, { payload_b64: toBase64([1]) });
    assert.deepEqual((await call({})).result, { payload: null });
    assert.equal((await call({ payload: 1, payload_b64: "" })).error.code, -32602);
    assert.equal((await call({ payload_b64: "?" })).error.data.details.subclass, "invalid_base64");
    plugin.answers.handle_request = () => ({ payload: "/w==" });
    assert.deepEqual((await call({ payload: 1 })).result, { payload_b64: "/w==" });
  });

  await t.test("rpc.discover and describe_capabilities list every op", async (t) => {
    const [discovered, described] = await (await open(t)).exchange([
      rpc(1, "rpc.discover"),
      rpc(2, "describe_capabilities"),
    ]);
    const ops = Object.keys(OPS).sort();
    assert.deepEqual(discovered.result.methods.map(({ name }) => name).sort(), ops);
    assert.deepEqual(described.result.ops.sort(), ops);
  });
});
