import assert from "node:assert/strict";
import { test } from "node:test";
import { at } from "../support/actor.ts";
import { Device } from "../support/device.ts";
import { framed } from "../support/frames.ts";
import { acked, range } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";
import {
  ADMIN,
  composite,
  HOUR,
  is,
  MINUTE,
  matching,
  note,
  notesTo,
  onHappening,
  onState,
  SECOND,
  TimedDevice,
} from "./timed-device.ts";

const START = "2030-01-01T00:00";
const ON = is("on", true);

async function set(timed, subject, ...states) {
  await acked(states.map((state) => timed.plugin.setState(subject, state)));
  await timed.advance(0);
}

async function emit(timed, times = 1) {
  await acked(range(1, times).map(() => timed.plugin.emit("press")));
  await timed.advance(0);
}

const reasons = (timed, id) => timed.told("watch_missed", id).map(({ reason }) => reason);

test("conditions and triggers", async (t) => {
  const timed = await TimedDevice.start(t, START);
  const { plugin } = timed;
  const cancel = (watch_id) => timed.client.call("cancel_watch", { creator: "ui", watch_id });

  await t.test("each predicate fires on its transitions only", async () => {
    const band = { field: "n", lower: 10, upper: 20 };
    const numbers = (...values) => values.map((n) => ({ n }));
    // The predicate, the states in turn, and `!` under each that fires.
    const cases = [
      [is("n", { a: [1] }), numbers(1, { a: [1] }, { a: [1] }, { a: [2] }, { a: [1] }), ".!..!"],
      [{ kind: "not_equals", field: "n", value: 1 }, numbers(undefined, 1, "1", 2, 1, null), "..!..!"],
      [{ kind: "greater_than", field: "n", value: 5 }, numbers(5, "9", 5.5, 9, undefined, 6), "..!..!"],
      [{ kind: "less_than", field: "n", value: 5 }, numbers(5, null, 4, 3, 6, -1), "..!..!"],
      [{ kind: "in_range", ...band }, numbers(10, 11, 19, 20, 15), ".!..!"],
      [{ kind: "hysteresis", ...band }, numbers(20, 21, 15, 21, undefined, 10, 25, 9, 15, 21), ".!.......!"],
      [matching("(?i)^door \\d+$"), ["door", "Door 12", 12, "a door 1", "door 1"].map((text) => ({ text })), ".!..!"],
      [is("a.b", 1), [{ a: { b: 1 } }, { a: 1 }, { "a.b": 1 }], "!.!"],
      [is(".", "open"), ["shut", "open", null], ".!."],
      [{ kind: "not_equals", field: "constructor", value: 1 }, [{}], "."],
    ];
    for (const [index, [predicate, states, wanted]] of cases.entries()) {
      const id = `predicate ${index}`;
      await timed.watch(id, onState(await plugin.create("lamp", id), predicate));
      let seen = "";
      for (const state of states) {
        const before = timed.count(id);
        await set(timed, id, state);
        seen += ".!"[timed.count(id) - before];
      }
      assert.equal(seen, wanted, JSON.stringify(predicate));
    }
  });

  await t.test("minus zero equals zero", async () => {
    await timed.watch("zero", onState(await plugin.create("lamp", "zero"), is("n", 0)));
    const frame = {
      op: "update_subject_state",
      v: 1,
      cid: 1e6,
      plugin: plugin.name,
      addressing: at("zero"),
      state: "N",
    };
    plugin.write(framed(Buffer.from(JSON.stringify(frame).replace('"N"', '{"n":-0.0}'))));
    await set(timed, "zero", { n: 1 });
    assert.equal(timed.count("zero"), 1);
  });

  await t.test("one created while its condition holds waits for the next update", async () => {
    await timed.watch("held", onState(await plugin.create("lamp", "held", { state: { on: true } }), ON));
    await timed.advance(HOUR);
    assert.equal(timed.count("held"), 0);
    await set(timed, "held", { on: true }, { on: true });
    assert.equal(timed.count("held"), 1);
  });

  await t.test("a facet is watched apart from the state", async () => {
    await timed.watch("facet", onState(await plugin.create("lamp", "facet"), ON, { facet: "power" }));
    const update = (facet, value) => plugin.send("update_subject_facet", { addressing: at("facet"), facet, value });
    await acked(update("other", { on: true }));
    await set(timed, "facet", { on: true });
    assert.equal(timed.count("facet"), 0);
    await acked([{ on: true }, { on: true, watts: 3 }, null, { on: true }].map((value) => update("power", value)));
    await timed.advance(0);
    assert.equal(timed.count("facet"), 2);
  });

  await t.test("a minimum duration starts again after a break, and not after an update that still holds", async () => {
    await timed.watch("long", onState(await plugin.create("lamp", "long"), ON, { minimum_duration_ms: MINUTE }));
    const after = async (ms, ...states) => {
      await set(timed, "long", ...states);
      await timed.advance(ms);
      return [timed.count("long"), (await timed.watchEntry("long")).state];
    };
    assert.deepEqual(await after(MINUTE - 1, { on: true }), [0, "matched"]);
    assert.deepEqual(await after(MINUTE - 1, { on: false }, { on: true }), [0, "matched"]);
    assert.deepEqual(await after(1, { on: true }), [1, "pending"]);
    assert.deepEqual(await after(HOUR, { on: true }), [1, "pending"]);
  });

  await t.test("a level watch fires on events outside its cooldown, and never on a timer", async () => {
    await timed.watch("level", onState(await plugin.create("lamp", "level"), ON), {
      kind: "level",
      cooldown_ms: MINUTE,
    });
    await set(timed, "level", { on: true }, { on: true });
    await timed.advance(HOUR);
    assert.deepEqual([timed.count("level"), reasons(timed, "level")], [1, ["in_cooldown"]]);
    await set(timed, "level", { on: true });
    assert.equal(timed.count("level"), 2);
  });

  await t.test("a watch on happenings fires for each match until it is cancelled", async () => {
    const filtered = (filter) => ({ kind: "happening_match", filter: { variants: ["plugin_event"], ...filter } });
    await timed.watch("own", filtered({ plugins: [plugin.name] }));
    await timed.watch("other", filtered({ plugins: ["org.test.b"] }));
    await timed.watch("shelf", filtered({ shelves: ["test.b"] }));
    await emit(timed, 3);
    assert.deepEqual([(await cancel("own")).cancelled, (await cancel("own")).cancelled], [true, false]);
    await emit(timed);
    assert.deepEqual(
      ["own", "other", "shelf"].map((id) => timed.count(id)),
      [3, 0, 0],
    );
    const { state, fires_completed } = await timed.watchEntry("own");
    assert.deepEqual([state, fires_completed, timed.told("watch_cancelled", "own").length], ["cancelled", 3, 1]);
  });

  await t.test("all, any and not combine states and happenings", async () => {
    const [x, y] = [onState(await plugin.create("lamp", "x"), ON), onState(await plugin.create("lamp", "y"), ON)];
    const watches = {
      all: composite("all", x, y),
      any: composite("any", x, y),
      only: composite("all", x, composite("not", y)),
      gated: composite("all", x, onHappening("plugin_event")),
    };
    for (const [id, condition] of Object.entries(watches)) await timed.watch(id, condition);
    const counts = () => Object.keys(watches).map((id) => timed.count(id));
    await emit(timed);
    await set(timed, "x", { on: true });
    assert.deepEqual(counts(), [0, 1, 1, 0]);
    await set(timed, "y", { on: true });
    await emit(timed, 2);
    assert.deepEqual(counts(), [1, 1, 1, 2]);
    await set(timed, "y", { on: false });
    assert.deepEqual(counts(), [1, 1, 2, 2]);
  });

  await t.test("a flood is throttled and reported, and its last value counts", async () => {
    const id = await plugin.create("lamp", "flood");
    await timed.watch("flood", onState(id, is("n", 1100)));
    await timed.watch(
      "broken",
      onState(id, { kind: "less_than", field: "n", value: 1050 }, { minimum_duration_ms: 500 }),
    );
    await set(timed, "flood", ...range(1, 1100).map((n) => ({ n })));
    assert.equal(timed.count("flood"), 0);
    await timed.advance(SECOND);
    assert.deepEqual(
      timed.told("watch_evaluation_throttled", "flood").map(({ dropped }) => dropped),
      [100],
    );
    assert.deepEqual([timed.count("flood"), timed.count("broken")], [1, 0]);
  });

  await t.test("a costly pattern is answered, and is throttled by its cost", async () => {
    const id = await plugin.create("lamp", "text");
    await timed.watch("backtracking", onState(id, matching("^(a+)+$")));
    await timed.watch("costly", onState(id, matching("(a?){200}b$")));
    await set(timed, "text", ...range(1, 20).map(() => ({ text: `${"a".repeat(4000)}!` })), { text: "aaa" });
    await timed.advance(5 * SECOND);
    assert.deepEqual([timed.count("backtracking"), timed.count("costly")], [1, 0]);
    assert.deepEqual(
      timed.told("watch_evaluation_throttled", "costly").map(({ dropped }) => dropped),
      [20],
    );
  });
});

test("costly patterns take turns, lose no edge, and hold up no other watch", async (t) => {
  const timed = await TimedDevice.start(t, START);
  const id = await timed.plugin.create("lamp", "text");
  const costly = range(1, 6).map((n) => `costly-${n}`);
  for (const name of costly) await timed.watch(name, onState(id, matching("(a?){200}b$")));
  await timed.watch("plain", onState(id, ON));
  const fired = () => costly.filter((name) => timed.count(name) === 1).length;

  await set(timed, "text", { on: true, text: `${"a".repeat(1000)}b` });
  assert.deepEqual([fired(), timed.count("plain")], [1, 1]);
  await timed.advance(SECOND / 2);
  assert.ok(fired() > 1 && fired() < costly.length, `${fired()} fired`);
  await timed.advance(5 * SECOND);
  assert.equal(fired(), costly.length);
  assert.equal(timed.told("watch_evaluation_throttled", "costly-6").length, 1);
});

test("a watch keeps its edge, its cooldown and its subject across merges and restarts", async (t) => {
  const timed = await TimedDevice.start(t, START);
  const { plugin } = timed;
  const lamp = await plugin.create("lamp", "lamp");
  await plugin.create("lamp", "twin");
  const watches = {
    edge: [onState(lamp, ON)],
    band: [onState(lamp, { kind: "hysteresis", field: "n", lower: 10, upper: 20 })],
    level: [onState(lamp, ON), { kind: "level", cooldown_ms: HOUR }],
    long: [onState(lamp, ON, { minimum_duration_ms: MINUTE })],
    blank: [onState(await plugin.create("lamp", "blank"), is(".", null))],
  };
  const issue = () => Promise.all(Object.entries(watches).map(([id, rest]) => timed.watch(id, ...rest)));
  const counts = () => Object.keys(watches).map((id) => timed.count(id));
  await issue();
  await set(timed, "blank", null);
  await set(timed, "lamp", { on: true, n: 25 }, { on: true, n: 15 });
  assert.deepEqual(counts(), [1, 1, 1, 0, 1]);

  await timed.boot("2030-01-01T00:10");
  await issue();
  await set(timed, "blank", null);
  await set(timed, "lamp", { on: true, n: 25 });
  await timed.advance(MINUTE);
  assert.deepEqual(counts(), [1, 1, 1, 1, 1]);

  await acked(plugin.send("merge_subjects", { target_a: at("lamp"), target_b: at("twin") }));
  await timed.advance(MINUTE);
  assert.deepEqual(counts(), [1, 1, 1, 1, 1], "a merge is no edge");
  await set(timed, "twin", { on: false, n: 5 }, { on: true, n: 25 });
  assert.deepEqual(counts(), [2, 2, 1, 1, 1]);
  await timed.boot("2030-01-01T02:00");
  await set(timed, "twin", { on: false, n: 15 }, { on: true, n: 25 });
  assert.deepEqual(counts(), [3, 2, 2, 1, 1]);
  assert.equal((await timed.watchEntry("edge")).fires_completed, 3);
});

test("kill -9 repeats no edge", async (t) => {
  const device = new Device(t);
  const plugin = await device.cast("a");
  await device.start();
  const client = await device.raw(...ADMIN);
  const conditions = { edge: onState(await plugin.create("lamp", "lamp"), ON), last: onHappening("plugin_event") };
  for (const [watch_id, condition] of Object.entries(conditions))
    await client.call("create_watch", { creator: "ui", spec: { watch_id, condition }, action: note(watch_id) });
  await plugin.setState("lamp", { on: true });
  await plugin.called("handle_request");
  await device.stop("SIGKILL");
  await device.start();
  await acked(plugin.setState("lamp", { on: true }), plugin.emit("last"));
  await eventually("the last note", () => notesTo(plugin).includes("last"));
  assert.deepEqual(notesTo(plugin), ["edge", "last"]);
});

test("watches that trigger each other are bounded and reported", async (t) => {
  const timed = await TimedDevice.start(t, START);
  const { plugin } = timed;
  const cancel = (...ids) =>
    Promise.all(ids.map((watch_id) => timed.client.call("cancel_watch", { creator: "ui", watch_id })));
  const stopped = async (id) => {
    await eventually("the report", () => reasons(timed, id).length > 0);
    await timed.advance(0);
    return [timed.count(id), reasons(timed, id)];
  };

  await t.test("directly", async () => {
    for (const id of ["ping", "pong"])
      await timed.watch(id, onHappening("plugin_event", "watch_fired", "watch_missed"));
    await emit(timed);
    await timed.advance(MINUTE);
    for (const id of ["ping", "pong"]) {
      assert.deepEqual(reasons(timed, id), ["loop"]);
      assert.ok(timed.count(id) <= 3, `${timed.count(id)} fires`);
    }
    await cancel("ping", "pong");
  });

  await t.test("through a plugin that acts before it answers, with no harm to other watches", async () => {
    const lamp = await plugin.create("lamp", "lamp");
    plugin.requests.note = (id) => {
      if (id !== "bystander") plugin.setState("lamp", { on: id === "off" });
    };
    await timed.watch("on", onState(lamp, ON));
    await timed.watch("off", onState(lamp, is("on", false)));
    await timed.watch("bystander", onState(lamp, ON), undefined, note("bystander", { target_shelf: "test.b" }));
    await plugin.setState("lamp", { on: true });
    assert.deepEqual(await stopped("on"), [64, ["loop"]]);
    assert.equal((await timed.watchEntry("bystander")).fires_completed, 65);
    await cancel("on", "off", "bystander");
  });

  await t.test("through a plugin that answers first, by the rate", async () => {
    plugin.requests.note = () => null;
    await timed.watch("fast", onHappening("plugin_event"));
    await emit(timed, 1000);
    await eventually("the burst", () => timed.told("watch_fired", "fast").length === 1000);
    await timed.advance(SECOND);
    await emit(timed, 30);
    assert.deepEqual(await stopped("fast"), [1020, ["rate_limited"]]);
  });
});
