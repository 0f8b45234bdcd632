import assert from "node:assert/strict";
import { test } from "node:test";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { at } from "../support/actor.ts";
import { CATALOGUE, Device } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { acked, currentSeq, range, replay, subclassOf } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

/** The slots are in the reverse order of their plugins' names. */
const OWNED = `${CATALOGUE}
[[racks]]
name = "home"
family = "domain"
charter = "For tests."
[[racks.shelves]]
name = "locks"
shape = 1
slots = [{ name = "early", admit = ["org.test.z"] }, { name = "late", admit = ["org.test.y"] }]
[[subjects]]
name = "lock"
claimed_by = ["home.locks"]
facets = { label = ["test.a"] }
`;

const SHAPE = `schema_version = 1
rack = "home"
shelf = "locks"
shape = 1
[[facets]]
name = "battery"
schema = { type = "object", required = ["percent"], properties = { percent = { type = "number", maximum = 100 } } }
`;

const set = (plugin, name, facet, value, merge = false) =>
  plugin.send("update_subject_facet", { addressing: at(name), facet, value, merge });

test("facets", async (t) => {
  const device = new Device(t, { catalogue: OWNED });
  device.write("opt/evo/catalogue/schemas/home/locks.v1.toml", SHAPE);
  const onLocks = { target: { shelf: "home.locks" } };
  const [a, early, late] = [await device.cast("a"), await device.cast("z", onLocks), await device.cast("y", onLocks)];
  const clock = new ManualClock();
  const client = await device.embed(clock);
  const project = (canonical_id) => client.call("project_subject", { canonical_id });
  const facetsOf = async (id) => (await project(id)).facets;
  const changesSince = async (since) =>
    (await replay(device, since)).flatMap(({ happening: { type, prev_value, new_value } }) =>
      type === "subject_facet_changed" ? [[prev_value, new_value]] : [],
    );

  await t.test("are set whole, patched and withdrawn, and only a change is told", async () => {
    const id = await a.create("lamp", "desk", { facets: { light: { on: true, colour: { r: 1, g: 2 } } } });
    const since = await currentSeq(client);
    await acked(set(a, "desk", "light", { on: null, colour: { g: 3 } }, true));
    assert.deepEqual(await facetsOf(id), { light: { colour: { r: 1, g: 3 } } });
    await acked(set(a, "desk", "light", { colour: { g: 3, r: 1 } }), set(a, "desk", "light", {}, true));
    await acked(set(a, "desk", "light", false), set(a, "desk", "light", null), set(a, "desk", "light", null));
    assert.deepEqual(await facetsOf(id), {});
    assert.deepEqual(await changesSince(since), [
      [{ on: true, colour: { r: 1, g: 2 } }, { colour: { r: 1, g: 3 } }],
      [{ colour: { r: 1, g: 3 } }, false],
      [false, null],
    ]);
  });

  await t.test("merge in slot order, not in the order of names or of writing", async () => {
    const id = await a.create("lamp", "merged");
    await acked(set(late, "merged", "info", { who: "late", deep: { late: 1 }, list: [1] }));
    await acked(set(early, "merged", "info", { who: "early", deep: { early: 1 }, list: [2, 3] }));
    assert.deepEqual((await facetsOf(id)).info, { who: "late", deep: { early: 1, late: 1 }, list: [1] });
    const since = await currentSeq(client);
    await acked(set(early, "merged", "info", { who: "hidden" }, true));
    assert.deepEqual(await changesSince(since), []);
    await acked(set(late, "merged", "info", null));
    assert.deepEqual((await facetsOf(id)).info, { who: "hidden", deep: { early: 1 }, list: [2, 3] });
  });

  await t.test("the state is one value, whoever set it last, and outlives that claim as no facet does", async () => {
    const id = await late.create("lamp", "shared", { state: { late: 1 } });
    await acked(early.announce("lamp", "shared", { facets: { own: 1 } }), early.setState("shared", { early: 1 }));
    await acked(set(late, "shared", "state", { more: 1 }, true));
    assert.deepEqual(await facetsOf(id), { own: 1, state: { early: 1, more: 1 } });
    await acked(early.setState("shared", 0), early.send("retract_subject", { addressing: at("shared") }));
    assert.deepEqual(await facetsOf(id), { state: 0 });
  });

  await t.test("__proto__ is a plain key, as a name and as a member", async () => {
    const id = await a.create("lamp", "proto", { facets: JSON.parse('{"__proto__":{"__proto__":{"a":1}}}') });
    await acked(set(a, "proto", "__proto__", JSON.parse('{"__proto__":{"b":2}}'), true));
    await acked(set(late, "proto", "__proto__", JSON.parse('{"__proto__":{"c":3}}')));
    assert.equal(JSON.stringify(await facetsOf(id)), '{"__proto__":{"__proto__":{"a":1,"b":2,"c":3}}}');
    assert.deepEqual(Object.keys(Object.prototype), []);
  });

  await t.test("must fit the shape of their contributor's shelf, after a patch too", async () => {
    const id = await early.create("lock", "gate", { facets: { battery: { percent: 50 } } });
    const misfits = await Promise.all([
      set(early, "gate", "battery", { percent: 101 }),
      set(early, "gate", "battery", { percent: null }, true),
      early.announce("lock", "never made", { facets: { fine: 1, battery: {} } }),
    ]);
    assert.deepEqual(misfits.map(subclassOf), Array(3).fill("shape_violation"));
    assert.equal(await early.idOf("never made"), null);
    await acked(set(early, "gate", "battery", { low: false }, true), set(a, "desk", "battery", "no shape here"));
    assert.deepEqual(await facetsOf(id), { battery: { percent: 50, low: false } });
  });

  await t.test("a kept subject takes claims and facets only from the shelves that the catalogue lists", async () => {
    const id = await early.create("lock", "door", { state: "locked" });
    const since = await currentSeq(client);
    const attempts = await Promise.all([
      a.announce("lock", "own lock"),
      a.announce("lock", "door"),
      a.announce("lamp", ["door", "way in"], { state: "open" }),
      a.announce("lamp", ["door", "desk"]),
      set(a, "door", "bolt", "open"),
      set(early, "door", "label", "Back door"),
      early.announce("lock", ["door", "door too"], { facets: { label: "Back door" } }),
    ]);
    assert.deepEqual(attempts.map(subclassOf), Array(7).fill("not_owner"));
    assert.match(attempts[0].message, /the shelf test\.a may not claim .* allows home\.locks/);
    for (const state of ["open", null]) assert.equal(subclassOf(await a.setState("door", state)), "not_claimant");
    await acked(set(a, "door", "bolt", null));
    assert.equal(await currentSeq(client), since);

    await acked(set(a, "door", "label", "Front door"), set(late, "door", "bolt", "shut"));
    assert.deepEqual(await facetsOf(id), { state: "locked", label: "Front door", bolt: "shut" });
  });

  await t.test("are limited in number, and those that exist may still change", async () => {
    const facets = Object.fromEntries(range(1, LIMITS.facetsPerSubject).map((n) => [`f${n}`, n]));
    await a.create("lamp", "crowded", { facets });
    assert.equal((await set(a, "crowded", "more", 1)).details.limit, "facetsPerSubject");
    await acked(set(a, "crowded", "f1", 0), set(a, "crowded", "f2", null), set(a, "crowded", "more", 1));
  });

  await t.test("stay, degraded, while their contributor is down, and followers are told both ways", async () => {
    const canonical_id = await a.create("lamp", "watched");
    const bystander = await a.create("lamp", "bystander", { state: 1 });
    await acked(set(late, "watched", "info", 1));
    const follower = await device.raw();
    await follower.call("subscribe_subject", { canonical_id });
    late.crash();
    await eventually("the degraded projection", () => follower.pushed.length === 2);
    const { facets, degraded_reasons } = await project(canonical_id);
    assert.deepEqual([facets, degraded_reasons.map(({ kind }) => kind)], [{ info: 1 }, ["contributor_down"]]);
    assert.doesNotMatch(degraded_reasons[0].detail, /org\.test/);
    assert.equal((await project(bystander)).degraded, false);

    await eventually("the restart", () => clock.advance(50).then(() => late.launches === 2));
    await eventually("the whole projection", () => follower.pushed.length === 3);
    assert.deepEqual(
      follower.pushed.map(({ projection }) => projection.degraded),
      [false, true, false],
    );
  });
});
