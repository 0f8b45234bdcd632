import assert from "node:assert/strict";
import { test } from "node:test";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { at, edge } from "../support/actor.ts";
import { Device } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { acked, currentSeq, quiet, range, replay, subclassOf } from "../support/streams.ts";

const retract = (plugin, value) => plugin.send("retract_subject", { addressing: at(value) });
const unrelate = (plugin, ...ends) => plugin.send("retract_relation", { retraction: edge(...ends) });
const typesOf = (happenings) => happenings.map(({ type }) => type);

test("subjects and relations", async (t) => {
  const device = new Device(t);
  const [a, b] = [await device.cast("a"), await device.cast("b")];
  let client = await device.start();
  await quiet(a);
  const project = (canonical_id, scope) => client.call("project_subject", { canonical_id, scope });
  const during = async (work) => {
    const since = await currentSeq(client);
    await work();
    return (await replay(device, since)).map(({ happening }) => happening);
  };
  const [tokenA, tokenB] = (await during(async () => acked(await a.emit("x"), await b.emit("x")))).map(
    (happening) => happening.claimant_token,
  );
  const readAll = async (op, list, between = () => {}) => {
    const rows = [];
    let cursor = null;
    do {
      const page = await client.call(op, { cursor, page_size: 7 });
      rows.push(...page[list]);
      cursor = page.next_cursor;
      await between();
    } while (cursor !== null);
    return rows;
  };

  await t.test("an announcement makes a subject, adds to it, or changes nothing", async () => {
    let id = null;
    const happenings = await during(async () => {
      id = await a.create("lamp", ["Fenêtre", "Fenêtre"]);
      await acked(a.announce("lamp", "Fenêtre"), a.announce("lamp", ["温度", "Fenêtre"]));
    });
    assert.deepEqual(typesOf(happenings), ["subject_announced", "subject_addressings_changed"]);
    assert.deepEqual(
      (await project(id)).addressings,
      ["Fenêtre", "温度"].map((value) => ({ ...at(value), claimant_token: tokenA })),
    );
    assert.deepEqual(await client.call("resolve_addressing", { addressing: at("温度") }), { canonical_id: id });
    assert.deepEqual(await client.call("resolve_addressing", { addressing: at("湿度") }), { canonical_id: null });
  });

  await t.test("what is refused says why, and leaves nothing behind", async () => {
    await acked(a.announce("lamp", "mine"), a.announce("room", "my room"), a.relate("mine", "in", "my room"));
    const tooMany = range(0, LIMITS.addressingsPerSubject).map((n) => `many ${n}`);
    const happenings = await during(async () => {
      assert.match((await a.announce("lampp", "x")).message, /did you mean "lamp"/);
      const refusals = [
        [a.announce("lamp", []), "invalid_announcement"],
        [a.announce("lamp", tooMany), "limit_exceeded"],
        [a.announce("lamp", ["mine", ...tooMany.slice(1)]), "limit_exceeded"],
        [a.announce("lamp", "many 1", { state: "x".repeat(LIMITS.recordBytes) }), "limit_exceeded"],
        [a.setState("nobody", 1), "unknown_addressing"],
        [b.setState("mine", 1), "not_claimant"],
        [retract(b, "mine"), "not_claimant"],
        [a.relate("mine", "on", "my room"), "unknown_predicate"],
        [a.relate("my room", "in", "mine"), "relation_type_mismatch"],
        [unrelate(a, "mine", "near", "my room"), "unknown_relation"],
        [unrelate(b, "mine", "in", "my room"), "not_claimant"],
        [project("no such id"), "unknown_subject"],
      ];
      for (const [answer, subclass] of refusals) assert.equal(subclassOf(await answer), subclass);
    });
    assert.deepEqual(happenings, []);
    assert.equal(await a.idOf("many 1"), null);
  });

  await t.test("the first claimant is shown, and the subject lasts as long as the last", async () => {
    const id = await b.create("lamp", "shared");
    await acked(a.announce("lamp", "shared"));
    const claims = async () => {
      const { addressings, claimant_tokens } = await project(id);
      return [addressings.map((each) => each.claimant_token), claimant_tokens];
    };
    assert.deepEqual(await claims(), [[tokenB], [tokenB, tokenA]]);
    await acked(retract(b, "shared"));
    assert.deepEqual(await claims(), [[tokenA], [tokenA]]);
    await acked(retract(a, "shared"));
    const { subject, aliased_from } = await project(id);
    assert.deepEqual([subject, aliased_from.chain[0].kind, aliased_from.terminal_id], [null, "tombstone", null]);
    assert.notEqual(await a.create("lamp", "shared"), id);
  });

  await t.test("an announcement that touches two subjects degrades both until it is resolved", async () => {
    const ids = [await a.create("lamp", "left"), await a.create("lamp", ["right", "right too"])];
    const [conflict] = await during(() => acked(b.announce("lamp", ["left", "right", "new"])));
    assert.deepEqual([conflict.type, conflict.canonical_ids], ["subject_conflict_detected", ids.toSorted()]);
    assert.equal(await a.idOf("new"), null);
    for (const id of ids) assert.equal((await project(id)).degraded_reasons[0].kind, "subject_in_conflict");
    await acked(retract(a, "right"));
    for (const id of ids) assert.equal((await project(id)).degraded, false);
  });

  await t.test("a relation past its cardinality is stored and reported, and goes with its last claimant", async () => {
    const id = await a.create("lamp", "torch");
    await acked(a.announce("room", "hall"), a.announce("room", "attic"), a.relate("torch", "in", "hall"));
    const [, violation] = await during(() => acked(a.relate("torch", "in", "attic")));
    assert.deepEqual(
      [violation.type, violation.side, violation.declared, violation.observed_count],
      ["relation_cardinality_violation", "source", "at_most_one", 2],
    );
    const related = async () => (await project(id, { relation_predicates: ["in"] })).related;
    assert.equal((await related()).length, 2);

    await acked(unrelate(a, "torch", "in", "attic"), b.relate("torch", "in", "hall"));
    assert.deepEqual((await related())[0].relation_claimant_tokens, [tokenA, tokenB]);
    assert.deepEqual(await during(() => acked(unrelate(a, "torch", "in", "hall"))), []);
    const [{ reason }] = await during(() => acked(unrelate(b, "torch", "in", "hall")));
    assert.deepEqual(reason, { kind: "claims_retracted", retracting_claimant_token: tokenB });
    assert.deepEqual(await related(), []);
  });

  await t.test("a subject is forgotten before its relations are, each of them once", async () => {
    const id = await a.create("lamp", "doomed");
    await acked(a.announce("room", "cellar"));
    await acked(b.relate("doomed", "in", "cellar"), a.relate("cellar", "near", "doomed"));
    await acked(a.relate("doomed", "near", "doomed"));
    const [cause, ...cascade] = await during(() => acked(retract(a, "doomed")));
    assert.equal(cause.type, "subject_forgotten");
    assert.deepEqual(
      cascade.map(({ type, reason }) => [type, reason]),
      Array(3).fill(["relation_forgotten", { kind: "subject_cascade", forgotten_subject: id }]),
    );
    assert.doesNotMatch(JSON.stringify(await readAll("list_relations", "relations")), new RegExp(id));
  });

  await t.test("a walk ends at its depth, at its visits, and where it has been", async () => {
    const ring = await Promise.all(range(0, 39).map((n) => a.create("room", `ring ${n}`)));
    await acked(range(0, 39).map((n) => a.relate(`ring ${n}`, "near", `ring ${(n + 1) % 40}`)));
    const composed = ({ canonical_id, related }) => [
      ring.indexOf(canonical_id),
      ...related.flatMap(({ nested }) => (nested ? composed(nested) : [])),
    ];
    const walk = async (scope) => {
      const projection = await project(ring[0], { relation_predicates: ["near", "near", "unheard of"], ...scope });
      return [composed(projection).sort((x, y) => x - y), projection.related.length, projection.walk_truncated];
    };
    assert.deepEqual(await walk({ relation_predicates: [] }), [[0], 0, false]);
    assert.deepEqual(await walk({ max_depth: 0 }), [[0], 0, false]);
    assert.deepEqual(await walk({}), [[0], 1, false]);
    assert.deepEqual(await walk({ max_depth: 3 }), [[0, 1, 2], 1, false]);
    assert.deepEqual(await walk({ max_depth: 3, direction: "inverse" }), [[0, 38, 39], 1, false]);
    assert.deepEqual(await walk({ max_depth: 1000 }), [range(0, LIMITS.walkDepth - 1), 1, false]);
    assert.deepEqual(await walk({ max_depth: 32, direction: "both" }), [range(0, 39), 2, false]);
    assert.deepEqual(await walk({ max_depth: 32, direction: "both", max_visits: 5 }), [[0, 1, 2, 38, 39], 2, true]);
  });

  await t.test("pages miss and repeat nothing that stays, while other things come and go", async () => {
    const lists = [
      ["list_subjects", "subjects"],
      ["list_relations", "relations"],
      ["enumerate_addressings", "addressings"],
    ];
    let made = 0;
    const churn = async () => {
      const name = `${++made % 2 ? "a" : "z"} passing ${made}`;
      await acked(a.announce("room", name), a.relate(name, "near", name));
      if (made > 3) await acked(retract(a, `${(made - 3) % 2 ? "a" : "z"} passing ${made - 3}`));
    };
    const lasting = await Promise.all(lists.map(async ([op, list]) => (await client.call(op))[list]));
    for (const [index, [op, list]] of lists.entries()) {
      const rows = (await readAll(op, list, churn)).map((row) => JSON.stringify(row));
      const wanted = lasting[index].map((row) => JSON.stringify(row));
      assert.ok(wanted.length > 40 && new Set(rows).size === rows.length);
      assert.deepEqual(
        rows.filter((row) => wanted.includes(row)),
        wanted,
      );
    }
  });

  await t.test("page sizes are clamped, and a cursor serves only its own list", async () => {
    await acked(range(1, 5).map((n) => a.announce("lamp", [...range(1, 200).map((m) => `bulk ${n} ${m}`)])));
    const sizeOf = async (page_size) => (await client.call("enumerate_addressings", { page_size })).addressings.length;
    assert.deepEqual([await sizeOf(0), await sizeOf(undefined), await sizeOf(5000)], [1, 100, 1000]);
    const { next_cursor } = await client.call("list_relations", { page_size: 1 });
    for (const cursor of [next_cursor, "", "not a cursor"])
      assert.equal(subclassOf(await client.call("list_subjects", { cursor })), "invalid_page_cursor");
  });

  await t.test(
    "a power cut and a clean stop keep ids, state, every claimant, and the order of everything",
    async () => {
      const canonical_id = await b.create("lamp", "desk", { state: { on: true }, facets: { z: 1, y: 2, x: 3 } });
      await acked(a.announce("lamp", "desk"));
      for (const n of range(1, 8)) await acked(a.announce("room", `room ${n}`), a.relate("desk", "near", `room ${n}`));
      const shown = async () => {
        const scope = { relation_predicates: ["near"], max_depth: 2, max_visits: 4 };
        const projection = await client.call("project_subject", { canonical_id, scope });
        return JSON.stringify(projection, (key, value) => (key === "composed_at_ms" ? 0 : value));
      };
      const before = await shown();
      const { addressings, claimant_tokens } = JSON.parse(before);
      assert.deepEqual([addressings.length, claimant_tokens.length], [1, 2]);

      for (const signal of ["SIGKILL", "SIGTERM"]) {
        await device.stop(signal);
        client = await device.embed(new ManualClock());
        assert.equal(await shown(), before);
      }
      const claimant = async () =>
        (await client.call("describe_alias", { subject_id: canonical_id })).result.record.addressings[0].claimant;
      assert.equal(await claimant(), "org.test.b");
      await acked(retract(b, "desk"));
      assert.equal(await claimant(), "org.test.a");
    },
  );
});
