import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once as onceEmitted } from "node:events";
import net from "node:net";
import { test } from "node:test";
import { decode, encode } from "cborg";
import { connectFastPath } from "../../steward/client/index.ts";
import { failure, NEVER } from "../support/actor.ts";
import { Device, WARDEN } from "../support/device.ts";
import { framed, fromBase64, onFrames } from "../support/frames.ts";
import { administer, once, refused } from "../support/lifecycle.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { needsProgram, needsRoot } from "../support/needs.ts";
import { IN_PROCESS, installSdk, reaches, serving } from "../support/plugins.ts";
import { subclassOf } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

const FAST = {
  capabilities: {
    warden: {
      custody_failure_mode: "partial_ok",
      fast_path_verbs: ["set", "apply"],
      fast_path_budget_ms: 5000,
      fast_path_coalesce_ms: { apply: 40 },
    },
  },
};
const SENDER = { capabilities: { fast_path: true } };
const fastSocket = (device) => device.path("var/run/evo/fast.sock");

const dispatchOf = (cid, fields) => ({
  op: "dispatch",
  cid,
  shelf: "test.warden",
  verb: "set",
  payload: new Uint8Array(),
  handle_id: "custody-1",
  handle_started_at_ms: 1000,
  ...fields,
});

/** A connection that gives each reply as it came. */
async function dial(t, device) {
  const socket = net.connect(fastSocket(device)).on("error", () => {});
  t.after(() => socket.destroy());
  await onceEmitted(socket, "connect");
  const bodies = [];
  onFrames(socket, (body) => bodies.push(body), Buffer.from);
  const replyTo = (cid) =>
    eventually(`reply ${cid}`, () => bodies.map((body) => decode(body)).find((each) => each.cid === cid));
  let lastCid = 0;
  const send = (fields) => {
    socket.write(framed(Buffer.from(encode(dispatchOf(++lastCid, fields)))));
    return replyTo(lastCid);
  };
  /** Resolves once the steward has taken up all that was sent before. */
  const taken = () => send({ op: "none" });
  return { socket, bodies, send, taken, closed: new Promise((resolve) => socket.on("close", resolve)) };
}

/** Runs the daemon on a clock that stands still, with a warden that holds `custody-1`. */
async function stage(device) {
  const warden = await device.cast("warden", WARDEN, FAST);
  const clock = new ManualClock();
  const { client } = await administer(device, clock);
  const take = async () => (await client.call("take_custody", { shelf: "test.warden", custody_type: "play" })).handle;
  return { warden, clock, client, take };
}

const json = (value) => Buffer.from(JSON.stringify(value));

test("the fast path", async (t) => {
  const device = new Device(t);
  const plain = await device.cast("a");
  const source = `const plugin = definePlugin({
    requests: { nudge: ({ handle, verb }, { context }) => context.correctFast("test.warden", handle, verb, "nudged") },
  });`;
  await installSdk(device, "b", source, IN_PROCESS, SENDER, serving("nudge"));
  const { warden, clock, client, take } = await stage(device);
  const handle = await take();
  const fast = await dial(t, device);
  const lastCorrection = () => warden.calls("course_correct").at(-1);
  const correctSlowly = (payload) =>
    client.call("course_correct", { shelf: "test.warden", handle, correction_type: "set", payload });

  await t.test("speaks CBOR as written by hand, however it is cut up", async (t) => {
    const text = (value) => Buffer.from([0x60 + value.length, ...Buffer.from(value)]).toString("hex");
    const members = [
      text("op") + text("dispatch"),
      `${text("cid")}1bffffffffffffffff`,
      text("shelf") + text("test.warden"),
      text("verb") + text("set"),
      `${text("payload")}4300ff10`,
      text("handle_id") + text("custody-1"),
      `${text("handle_started_at_ms")}1903e8`,
      `${text("deadline_ms")}f6`,
    ].join("");
    const { socket, bodies, closed } = await dial(t, device);
    for (const byte of framed(Buffer.from(`a8${members}`, "hex")))
      await new Promise((resolve) => socket.write(Buffer.of(byte), () => setImmediate(resolve)));
    socket.end(framed(Buffer.from(`bf${members}ff`, "hex")));
    await closed;
    const reply = `a2${text("op")}${text("dispatched")}${text("cid")}1bffffffffffffffff`;
    assert.deepEqual(
      bodies.map((body) => body.toString("hex")),
      [reply, reply],
    );
    assert.deepEqual(lastCorrection(), { op: "course_correct", handle, correction_type: "set", payload: "AP8Q" });
  });

  await t.test("refuses by class and subclass", async () => {
    once(warden, "course_correct", () => failure("transient", { subclass: "busy" }));
    for (const [fields, expected] of [
      [{}, "transient/busy"],
      [{ verb: "fail" }, "not_found/not_fast_path_eligible"],
      [{ shelf: "test.c" }, "not_found/shelf_not_admitted"],
      [{ shelf: "no.such" }, "not_found/shelf_not_admitted"],
      [{ shelf: "test.a" }, "contract_violation/shelf_not_warden"],
      [{ payload: "text" }, "protocol_violation/invalid_json"],
      [{ deadline_ms: -1 }, "protocol_violation/invalid_json"],
      [{ handle_id: 7 }, "protocol_violation/invalid_json"],
    ]) {
      const reply = await fast.send(fields);
      assert.equal(`${reply.op} ${reply.class}/${reply.subclass}`, `error ${expected}`);
    }
  });

  await t.test("ends a correction at its deadline or the budget, clamped to 200 ms, while others pass", async () => {
    for (const [deadline_ms, budgetMs] of [
      [30, 30],
      [9000, 200],
    ]) {
      const count = warden.calls("course_correct").length;
      once(warden, "course_correct", () => NEVER);
      const hung = fast.send({ deadline_ms });
      await warden.called("course_correct", count + 1);
      assert.equal((await fast.send()).op, "dispatched");
      await clock.advance(budgetMs);
      const { subclass, message } = await hung;
      assert.equal(subclass, "fast_path_budget_exceeded");
      assert.match(message, new RegExp(` ${budgetMs} ms`));
    }
    assert.equal((await client.call("list_active_custodies")).active_custodies[0].state.kind, "degraded");
  });

  await t.test("sends the first of a window at once and the latest at its end, whose outcome all share", async () => {
    const count = warden.calls("course_correct").length;
    const apply = (level, more) => fast.send({ verb: "apply", payload: json(level), ...more });
    await apply(1);
    const waiting = [apply(2), apply(3), apply(4)];
    await apply("other custody", { handle_id: (await take()).id });
    once(warden, "course_correct", () => failure("transient"));
    await clock.advance(40);
    assert.deepEqual(
      (await Promise.all(waiting)).map((reply) => reply.class),
      Array(3).fill("transient"),
    );
    await clock.advance(40);
    await apply(5);
    const sent = warden.calls("course_correct").slice(count);
    assert.deepEqual(
      sent.map(({ payload }) => fromBase64(payload)),
      [1, "other custody", 4, 5],
    );
    await clock.advance(40);
  });

  /** Runs `send` while the warden's process reads nothing, and waits for the calls that it gives. */
  const whileDeaf = async (send) => {
    process.kill(warden.pid, "SIGSTOP");
    return Promise.all(await send().finally(() => process.kill(warden.pid, "SIGCONT")));
  };

  await t.test("overtakes ordinary calls that wait for the warden to read, which keep their order", async () => {
    const count = warden.calls("course_correct").length;
    const numbers = [...Array(24).keys()];
    await whileDeaf(async () => {
      const slow = numbers.map((number) => correctSlowly([number, "x".repeat(100_000)]));
      await client.call("list_plugins");
      const urgent = fast.send({ payload: json(["urgent"]) });
      await fast.taken();
      return [...slow, urgent];
    });
    const order = warden
      .calls("course_correct")
      .slice(count)
      .map(({ payload }) => fromBase64(payload)[0]);
    assert.ok(order.indexOf("urgent") < 12, order.join());
    assert.deepEqual(
      order.filter((each) => each !== "urgent"),
      numbers,
    );
  });

  await t.test("does not strand ordinary calls behind a backlog of its own", async () => {
    await whileDeaf(async () => {
      const urgent = Array.from({ length: 20 }, () => fast.send({ payload: Buffer.alloc(60_000) }));
      await fast.taken();
      const slow = correctSlowly("slow");
      await client.call("list_plugins");
      return [...urgent, slow];
    });
    assert.equal(fromBase64(lastCorrection().payload), "slow");
  });

  await t.test("is open to a plugin that declares it", async () => {
    await client.request("test.b", "nudge", { handle, verb: "set" });
    assert.equal(fromBase64(lastCorrection().payload), "nudged");
    await refused(client.request("test.b", "nudge", { handle, verb: "fail" }), "not_fast_path_eligible");
    const frame = { target_shelf: "test.warden", handle, verb: "set", payload: "" };
    assert.equal(subclassOf(await plain.send("fast_path_dispatch", frame)), "fast_path_sender_not_declared");
  });

  await t.test("has a client, whose oversized correction fails alone", async () => {
    const typed = await connectFastPath({ socket: device.socket });
    const correct = (verb, payload) => typed.correct("test.warden", handle, verb, payload);
    const first = correct("set", { level: 3 });
    await refused(correct("set", new Uint8Array(200_000)), "limit_exceeded", { limit: "fastFrameBytes" });
    await first;
    assert.deepEqual(fromBase64(lastCorrection().payload), { level: 3 });
    await refused(correct("fail"), "not_fast_path_eligible");
    const count = warden.calls("course_correct").length;
    once(warden, "course_correct", () => NEVER);
    const cutOff = refused(correct("set"), "disconnected");
    await warden.called("course_correct", count + 1);
    typed.close();
    await cutOff;
    await refused(correct("set"), "disconnected");
  });

  await t.test("answers frames that are no CBOR map, hangs up at a wrong size, and serves the others", async (t) => {
    const garbled = await dial(t, device);
    const bodies = ["ff", "01", "9bffffffffffffffff", "5affffffff", "a16161", "a0a0", "c0c0c0", "81".repeat(60_000)];
    for (const hex of bodies) garbled.socket.write(framed(Buffer.from(hex, "hex")));
    assert.equal((await garbled.send()).op, "dispatched");
    const subclasses = garbled.bodies.slice(0, -1).map((body) => decode(body).subclass);
    assert.deepEqual(subclasses, Array(bodies.length).fill("invalid_json"));

    const unfinished = framed(Buffer.alloc(1_000_000)).subarray(0, 70_000);
    for (const bytes of [Buffer.alloc(4), Buffer.alloc(4, 0xff), framed(Buffer.alloc(65_537)), unfinished]) {
      const { socket, bodies, closed } = await dial(t, device);
      socket.write(bytes);
      await closed;
      assert.equal(decode(bodies[0]).subclass, "invalid_frame_size");
    }
    assert.equal((await fast.send()).op, "dispatched");
  });

  await t.test("does not wait for a warden that is down, whose custodies are lost", async () => {
    warden.crash();
    await reaches(device, "warden", { state: "restarting" });
    assert.equal((await fast.send()).subclass, "shelf_unloaded");
    await clock.advance(250);
    await reaches(device, "warden", { state: "running" });
    assert.equal((await fast.send()).subclass, "custody_lost");
  });
});

test("the shelf's rule holds on the fast path, for clients and for plugins", async (t) => {
  const device = new Device(t);
  device.write(
    "etc/evo/client_acl.toml",
    '[shelves."test.warden"]\nallow_local = false\nallow_plugins = ["org.test.a"]',
  );
  const [allowed, barred] = [await device.cast("a", SENDER), await device.cast("b", SENDER)];
  const { warden } = await stage(device);
  assert.equal((await (await dial(t, device)).send()).subclass, "shelf_not_granted");
  const handle = { id: "any", started_at: { secs_since_epoch: 1, nanos_since_epoch: 0 } };
  const frame = { target_shelf: "test.warden", handle, verb: "set", payload: "" };
  assert.equal(subclassOf(await barred.send("fast_path_dispatch", frame)), "shelf_not_granted");
  assert.equal((await allowed.send("fast_path_dispatch", frame)).op, "fast_path_dispatch_response");
  assert.equal(warden.calls("course_correct").length, 1);
});

test("fast_path_admin", async (t) => {
  const device = new Device(t, { settings: { steward: { socket_mode: 0o666 } } });
  device.write("etc/evo/client_acl.toml", "[capabilities.fast_path_admin]\nallow_uids = [61001]");
  await stage(device);

  await t.test("is refused to the steward's own user once the ACL names others", async (t) => {
    assert.equal((await (await dial(t, device)).send()).subclass, "fast_path_admin_not_granted");
  });

  await t.test("goes by the peer's uid", { skip: needsRoot() || needsProgram("socat") }, async () => {
    const replyAs = (uid) =>
      new Promise((resolve, reject) => {
        const ids = [`--reuid=${uid}`, `--regid=${uid}`, "--clear-groups"];
        const socat = ["socat", "-t", "60", "-", `UNIX-CONNECT:${fastSocket(device)}`];
        execFile("setpriv", [...ids, ...socat], { encoding: "buffer" }, (error, out) =>
          error ? reject(error) : resolve(decode(out.subarray(4))),
        ).stdin.end(framed(Buffer.from(encode(dispatchOf(1)))));
      });
    assert.deepEqual(await replyAs(61001), { op: "dispatched", cid: 1 });
    assert.equal((await replyAs(61002)).subclass, "fast_path_admin_not_granted");
  });
});
