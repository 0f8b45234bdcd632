import assert from "node:assert/strict";
import { test } from "node:test";
import { failure } from "../support/actor.ts";
import { Device, WARDEN } from "../support/device.ts";
import { fromBase64, toBase64 } from "../support/frames.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { catalogueOf, reaches, serving, subclassOf } from "../support/plugins.ts";

const ANSWERS_TOO = { capabilities: { respondent: { request_types: ["echo"], response_budget_ms: 20_000 } } };
const QUIET = { plugins: { health_interval_ms: 86_400_000 } };
const handleOf = (id) => ({ id, started_at: { secs_since_epoch: 1, nanos_since_epoch: 0 } });

/** The custody ops of one client on one target. */
const deskOf = (client, target) => ({
  take: (payload) => client.call("take_custody", { ...target, custody_type: "play", payload }),
  correct: (handle, correction_type, payload) =>
    client.call("course_correct", { ...target, handle, correction_type, payload }),
  release: (handle) => client.call("release_custody", { ...target, handle }),
  entry: async ({ id }) =>
    (await client.call("list_active_custodies")).active_custodies.find(
      ({ handle_id, shelf }) => handle_id === id && shelf === target.shelf,
    ),
});

test("custody", async (t) => {
  const device = new Device(t, { settings: QUIET });
  const warden = await device.cast("warden", WARDEN, ANSWERS_TOO);
  await device.cast("a", WARDEN, { capabilities: { warden: { custody_failure_mode: "partial_ok" } } });
  await device.cast("b");
  const clock = new ManualClock();
  const client = await device.embed(clock);
  const { take, correct, release, entry } = deskOf(client, { shelf: "test.warden" });
  const report = (handle, state) =>
    warden.send("report_custody_state", { handle, payload: toBase64(state), health: "degraded" });

  await t.test("is taken, reported on, corrected and released", async () => {
    const listener = await device.listen();
    const { handle } = await take({ track: 1 });
    assert.deepEqual(fromBase64(warden.calls("take_custody")[0].payload), { track: 1 });
    await report(handle, "buffering");
    const { state, last_state } = await entry(handle);
    assert.deepEqual(
      [state.kind, last_state.health, fromBase64(last_state.payload_b64)],
      ["active", "degraded", "buffering"],
    );
    assert.equal((await correct(handle, "set", 5)).course_corrected, true);
    assert.equal((await release(handle)).released, true);
    assert.equal(await entry(handle), undefined);
    await listener.heard("custody_released");
    assert.deepEqual(
      listener.happenings().flatMap(({ type }) => (type.startsWith("custody_") ? type : [])),
      ["custody_taken", "custody_state_reported", "custody_released"],
    );
    assert.equal((await report(handle, "late")).details.subclass, "unknown_custody");
  });

  await t.test("keeps a report that comes before the handle, and nothing of a refused take", async (t) => {
    const usual = warden.answers.take_custody;
    t.after(() => Object.assign(warden.answers, { take_custody: usual }));
    warden.answers.take_custody = () => report(handleOf("early"), "begun").then(() => ({ handle: handleOf("early") }));
    assert.equal(fromBase64((await entry((await take()).handle)).last_state.payload_b64), "begun");
    warden.answers.take_custody = () => report(handleOf("refused"), 1).then(() => failure("resource_exhausted"));
    assert.equal((await take()).error.class, "resource_exhausted");
    assert.equal(await entry(handleOf("refused")), undefined);

    let answer = assert.fail;
    const [takes, releases] = ["take_custody", "release_custody"].map((op) => warden.calls(op).length);
    warden.answers.take_custody = () => new Promise((resolve) => (answer = resolve));
    const overdue = take();
    await warden.called("take_custody", takes + 1);
    await clock.advance(20_000);
    assert.equal(subclassOf(await overdue), "budget_exceeded");
    answer({ handle: handleOf("overdue") });
    assert.equal((await warden.called("release_custody", releases + 1)).at(-1).handle.id, "overdue");
  });

  await t.test("is aborted or degraded by a failed correction, as the manifest says", async () => {
    for (const [shelf, kind] of Object.entries({ "test.warden": "aborted", "test.a": "degraded" })) {
      const desk = deskOf(client, { shelf });
      const { handle } = await desk.take();
      assert.equal(subclassOf(await desk.correct(handle, "sett")), "unsupported_verb");
      assert.equal((await desk.entry(handle)).state.kind, "active");
      assert.equal((await desk.correct(handle, "fail")).error.class, "internal");
      assert.equal((await desk.entry(handle)).state.kind, kind);
      assert.equal((await desk.release(handle)).released, true);
    }
  });

  await t.test("is aborted by a correction past its budget, while the warden answers requests", async () => {
    const { handle } = await take();
    const count = warden.calls("course_correct").length;
    const hung = correct(handle, "hang");
    await warden.called("course_correct", count + 1);
    assert.equal(await (await device.client()).request("test.warden", "echo", "meanwhile"), "meanwhile");
    await clock.advance(20_000);
    assert.equal(subclassOf(await hung), "budget_exceeded");
    assert.match((await entry(handle)).state.reason, /took more than 20000 ms/);
  });

  await t.test("needs a warden", async () => {
    assert.equal(subclassOf(await deskOf(client, { shelf: "test.b" }).take()), "shelf_not_warden");
    assert.equal(subclassOf(await deskOf(client, { shelf: "test.c" }).take()), "shelf_not_admitted");
  });

  await t.test("leaves the ledger when its warden says that it holds no such custody", async () => {
    const { handle } = await take();
    warden.answers.release_custody = () => failure("not_found", { subclass: "unknown_custody" });
    await release(handle);
    delete warden.answers.release_custody;
    assert.equal(await entry(handle), undefined);
  });

  await t.test("is aborted by a crash, and released without the next run hearing of it", async () => {
    const { handle } = await take();
    const listener = await device.listen();
    warden.crash();
    await listener.heard("custody_aborted");
    await reaches(device, "warden", { state: "restarting" });
    await clock.advance(250);
    await reaches(device, "warden", { state: "running" });
    const heard = warden.heard.length;
    assert.equal(subclassOf(await correct(handle, "set")), "custody_lost");
    assert.equal((await release(handle)).released, true);
    assert.equal(await entry(handle), undefined);
    assert.equal(warden.heard.length, heard);
  });
});

test("after a power cut a custody is aborted, and can be released though its warden is gone", async (t) => {
  const device = new Device(t);
  await device.cast("warden", WARDEN);
  const { handle } = await deskOf(await device.start(), { shelf: "test.warden" }).take();
  await device.stop("SIGKILL");
  device.configure({ plugins: { search_roots: [device.path("empty")] } });
  const { entry, release } = deskOf(await device.embed(new ManualClock()), { shelf: "test.warden" });
  assert.deepEqual((await entry(handle)).state, { kind: "aborted", reason: "the steward stopped" });
  assert.equal((await release(handle)).released, true);
  assert.equal(await entry(handle), undefined);
});

const SLOTS = ["left", "right", "spare"].map(
  (name) => `[[racks.shelves.slots]]\nname = "${name}"\nadmit = ["org.test.${name}"]\n`,
);
const SHAPE = `schema_version = 1
rack = "test"
shelf = "pair"
shape = 1
[[requests]]
request_type = "echo"
request_schema = { type = "number" }
answer_schema = { type = "number", maximum = 9 }
[[custodies]]
custody_type = "play"
schema = { type = ["number", "null"] }
[[corrections]]
verb = "set"
schema = { type = "number" }
`;

test("two plugins on one shelf", async (t) => {
  const device = new Device(t, { catalogue: catalogueOf(["pair"], SLOTS.join("")) });
  device.write("opt/evo/catalogue/schemas/test/pair.v1.toml", SHAPE);
  const shelf = "test.pair";
  const left = await device.cast("left", WARDEN, ANSWERS_TOO, { target: { shelf } });
  const right = await device.cast("right", WARDEN, ANSWERS_TOO, serving("echo", "note"), { target: { shelf } });
  left.answers.take_custody = () => ({ handle: handleOf("same") });
  right.answers.take_custody = () => ({
    handle: { id: "same", started_at: { secs_since_epoch: 2, nanos_since_epoch: 0 } },
  });
  const client = await device.embed(new ManualClock());
  const reached = async (target, request_type = "echo") => {
    const before = right.heard.length;
    const answer = await client.call("request", { ...target, request_type, payload: 1 });
    return subclassOf(answer) ?? (right.heard.length > before ? "right" : "left");
  };

  await t.test("are reached by slot, or else the first that serves the request is", async () => {
    assert.equal(await reached({ shelf }), "left");
    assert.equal(await reached({ shelf }, "note"), "right");
    assert.equal(await reached({ shelf, slot: "right" }), "right");
    assert.equal(await reached({ shelf, slot: "left" }, "note"), "unsupported_request_type");
    assert.equal(await reached({ shelf, slot: "spare" }), "shelf_not_admitted");
    assert.equal(await reached({ shelf, slot: "rihgt" }), "unknown_slot");
    assert.equal(await reached({ shelf: "test.pear" }), "unknown_shelf");
    assert.equal(await reached({ slot: "left" }), "invalid_json");
  });

  await t.test("are reached by subject, the first claimant first", async () => {
    const subject = await right.create("lamp", "shared");
    await left.announce("lamp", "shared");
    assert.equal(await reached({ subject }), "right");
    assert.equal(right.heard.at(-1).subject, subject);
    assert.equal(await reached({ subject, slot: "left" }), "left");
    assert.equal(await reached({ subject: "no-such-id" }), "unknown_subject");
  });

  await t.test("each get back their own handle, though the ids are the same", async () => {
    await deskOf(client, { shelf }).take();
    const { handle, slot } = await deskOf(client, { shelf, slot: "right" }).take();
    assert.equal(slot, "right");
    await deskOf(client, { shelf }).release(handle);
    assert.deepEqual([left.calls("release_custody").length, right.calls("release_custody").length], [0, 1]);
  });

  await t.test("hear nothing that breaks the shelf's shape, and may answer nothing that does", async () => {
    const { take, correct, entry } = deskOf(client, { shelf });
    const ask = (more) => client.call("request", { shelf, request_type: "echo", ...more });
    const heard = left.heard.length;
    const refused = [
      await ask({ payload: "one" }),
      await ask({ payload_b64: "/w==" }),
      await take("one"),
      await correct(handleOf("same"), "set", "one"),
    ];
    assert.equal(left.heard.length, heard);
    assert.deepEqual(
      [...refused, await ask({ payload: 10 })].map(({ error }) => error.details.boundary),
      ["request", "request", "custody", "correction", "answer"],
    );
    assert.equal((await entry(handleOf("same"))).state.kind, "active");
  });
});
