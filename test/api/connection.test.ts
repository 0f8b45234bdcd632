import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { Device } from "../support/device.ts";
import { framed } from "../support/frames.ts";
import { LineClient, rpc } from "../support/lines.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { subclassOf } from "../support/plugins.ts";
import { eventually } from "../support/wait.ts";

const echo = (payload) => ({ op: "request", shelf: "test.a", request_type: "echo", payload });
const openFiles = Number(/open files +(\d+)/.exec(fs.readFileSync("/proc/self/limits", "utf8"))?.[1] ?? Infinity);

test("a connection", async (t) => {
  const device = new Device(t);
  const plugin = await device.cast("a");
  const bystander = await device.embed(new ManualClock());
  const othersAreServed = async () => assert.deepEqual(await bystander.exchange(framed(echo(1))), { payload: 1 });

  await t.test("stays open after a malformed frame", async () => {
    const client = await device.raw();
    const bodies = ["{", "null", "[]", "{}", '{"op":7}', '{"op":"constructor"}', '{"op":"project_rack"}'];
    for (const body of [...bodies, "[".repeat(1_000_000), Buffer.of(0xff), `[${"0,".repeat(1_000_001)}0]`])
      assert.equal(subclassOf(await client.exchange(framed(Buffer.from(body)))), "invalid_json");
    assert.deepEqual(await client.exchange(framed(echo("still"))), { payload: "still" });
  });

  await t.test("is closed after an empty or oversized frame, once what came before is answered", async () => {
    for (const header of [Buffer.alloc(4), Buffer.of(4, 0, 0, 1), Buffer.from("GET / HTTP/1.1\r\n")]) {
      const client = await device.raw();
      client.socket.write(Buffer.concat([framed(echo("first")), header, framed(echo("never"))]));
      await client.closed;
      assert.deepEqual(
        client.pushed.map((frame) => frame.payload ?? subclassOf(frame)),
        ["first", "invalid_frame_size"],
      );
    }
    await othersAreServed();
  });

  await t.test("is closed after a line that is too long", async (t) => {
    const client = await LineClient.connect(t, device.socket);
    client.socket.write(Buffer.alloc(LIMITS.frameBytes + 1, "{"));
    await client.closed;
    assert.equal(client.lines[0].error.data.details.subclass, "invalid_frame_size");
  });

  await t.test("may end in the middle of a frame, or before its answer", async () => {
    for (const bytes of [Buffer.alloc(0), framed(echo(1)).subarray(0, 9), framed(echo(1))]) {
      const client = await device.raw();
      client.socket.write(bytes, () => client.close());
      await client.closed;
    }
    await othersAreServed();
  });

  await t.test("answers evo's frames in order, however they are sent", async () => {
    const client = await device.raw();
    const frames = Array.from({ length: 100 }, (_, at) => framed(at % 2 ? echo(at) : { op: "nope" }));
    client.socket.end(Buffer.concat(frames));
    await client.closed;
    assert.deepEqual(
      client.pushed.map((frame) => frame.payload),
      frames.map((_, at) => (at % 2 ? at : undefined)),
    );
  });

  await t.test("carries a payload of megabytes", async () => {
    const payload = "温".repeat(1_000_000);
    assert.ok((await bystander.exchange(framed(echo(payload)))).payload === payload);
  });

  await t.test("is only a stream once evo's dialect has subscribed", async () => {
    const client = await device.listen({ filter: { variants: ["plugin_event"] } });
    client.socket.write(Buffer.concat([framed(echo(1)), Buffer.alloc(4)]));
    await plugin.emit("ping");
    await client.heard("plugin_event");
    assert.equal(client.pushed.length, 1);
  });

  await t.test("is not read while it reads no answers, and loses none", async () => {
    const client = await device.raw();
    client.socket.pause();
    const served = () => plugin.heard.length;
    const [before, count] = [served(), 100];
    for (let sent = 0; sent < count; sent++) client.socket.write(framed(echo("x".repeat(50_000))));
    // Unhindered, it would be served as often as the bystander is.
    for (let turn = 0; turn < count; turn++) await othersAreServed();
    assert.ok(served() - before - count < count / 2);
    client.socket.resume();
    await eventually("every answer", () => client.pushed.length === count);
  });

  await t.test("that stops reading its subscription slows no one, and then misses nothing", async () => {
    const filter = { variants: ["plugin_event"] };
    const [stalled, reading] = [await device.listen({ filter }), await device.listen({ filter })];
    stalled.socket.pause();
    const numbers = [...Array(2000).keys()];
    await Promise.all(numbers.map((number) => plugin.emit("tick", [number, "x".repeat(1000)])));
    await reading.heard("plugin_event", numbers.length);
    stalled.socket.resume();
    assert.deepEqual(
      (await stalled.heard("plugin_event", numbers.length)).map(({ payload }) => payload[0]),
      numbers,
    );
  });
});

test("one user's connections are bounded, and a subscriber that left frees its place", {
  skip: openFiles < 3 * LIMITS.connectionsPerUser && "needs more open files",
}, async (t) => {
  const device = new Device(t);
  await device.embed(new ManualClock());
  const subscriber = await LineClient.connect(t, device.socket);
  await subscriber.exchange(rpc(1, "subscribe_happenings", { filter: { variants: ["plugin_event"] } }));
  for (let held = 2; held < LIMITS.connectionsPerUser; held++) await device.raw();
  const refused = await device.raw();
  await refused.closed;
  assert.equal(refused.pushed[0].error.details.limit, "connectionsPerUser");

  subscriber.socket.destroy();
  await eventually("a free place", async () => (await (await device.raw()).call("list_plugins")).plugins_inventory);
});
