import assert from "node:assert/strict";
import { test } from "node:test";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { at, edge } from "../support/actor.ts";
import { Device } from "../support/device.ts";
import { ADMIN, assertRefused, during, listAll, merge, retract, split, typesOf } from "../support/identity.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { installSdk, serving } from "../support/plugins.ts";
import { acked, quiet, range } from "../support/streams.ts";

const SDK_ADMIN = `const plugin = definePlugin({
  requests: { order: ({ verb, order }, { context }) => context.admin[verb](order) },
});`;

test("identity", async (t) => {
  const device = new Device(t);
  const [a, b, admin] = [await device.cast("a"), await device.cast("b"), await device.cast("c", ADMIN)];
  await installSdk(device, "warden", SDK_ADMIN, ADMIN, serving("order"));
  const client = await device.embed(new ManualClock());
  await quiet(a);
  const told = (work) => during(device, work);
  const [tokenA, tokenB, tokenAdmin] = (
    await told(() =>
      acked(
        a
          .emit("x")
          .then(() => b.emit("x"))
          .then(() => admin.emit("x")),
      ),
    )
  ).map((happening) => happening.claimant_token);
  const project = (canonical_id, more) => client.call("project_subject", { canonical_id, ...more });
  const describe = async (subject_id, more) => (await client.call("describe_alias", { subject_id, ...more })).result;
  const lamps = (...values) => Promise.all(values.map((value) => a.create("lamp", value)));
  const inConflict = (...values) =>
    Promise.all(values.map(async (value) => (await project(await a.idOf(value))).degraded));
  const targetsOf = async (value, predicate) => {
    const { related } = await project(await a.idOf(value), { scope: { relation_predicates: [predicate] } });
    return related.map(({ target_id }) => target_id).sort();
  };
  const everything = async () => [await listAll(client, "subjects"), await listAll(client, "relations")];
  const force = (target_plugin, value) =>
    admin.send("forced_retract_addressing", { target_plugin, addressing: at(value), reason: "wrong" });

  await t.test("an announcement that touches two subjects changes nothing, and degrades both", async () => {
    const ids = await lamps("c1", "c2");
    const before = await everything();
    const [conflict, ...rest] = await told(() => acked(b.announce("lamp", ["c1", "c2", "c3"], { state: 1 })));
    assert.deepEqual(
      [conflict.type, conflict.claimant_token, conflict.canonical_ids, rest],
      ["subject_conflict_detected", tokenB, ids.toSorted(), []],
    );
    assert.deepEqual(await everything(), before);
    const { degraded_reasons, facets } = await project(ids[0]);
    assert.deepEqual([degraded_reasons.map(({ kind }) => kind), facets], [["subject_in_conflict"], {}]);
  });

  const resolutions = {
    "a merge": (x, y) => merge(admin, x, y),
    "a retraction": (_, y) => retract(a, y),
    "the subject being forgotten": (_, y) => retract(a, `${y}'`).then(() => retract(a, y)),
    "a forced retraction": (_, y) => force(a.name, y),
    "a distinct claim": (x, y) => a.announce("lamp", x, { claims: [{ kind: "distinct", a: at(y), b: at(x) }] }),
  };
  for (const [way, resolve] of Object.entries(resolutions)) {
    await t.test(`a conflict is resolved by ${way}`, async () => {
      const [x, y] = [`${way} x`, `${way} y`];
      const ids = await lamps(x, [y, `${y}'`]);
      await acked(b.announce("lamp", [x, y]));
      assert.deepEqual(await inConflict(x, y), [true, true]);
      const resolved = (await told(() => acked(resolve(x, y)))).filter(
        ({ type }) => type === "subject_conflict_resolved",
      );
      assert.deepEqual(
        resolved.map(({ canonical_ids }) => canonical_ids),
        [ids.toSorted()],
      );
      assert.deepEqual(await inConflict(x), [false]);
    });
  }

  await t.test("a conflict follows its addressings through merges and splits", async () => {
    await lamps(["f1", "f1'"], "f2", "f3");
    await acked(b.announce("lamp", ["f1", "f2", "f3"]), merge(admin, "f2", "f3"), split(admin, [["f1"], ["f1'"]]));
    assert.deepEqual(await inConflict("f1", "f1'", "f2"), [true, false, true]);
  });

  await t.test("a conflict raised twice lasts until neither announcement would raise it", async () => {
    await lamps(["t1", "t2", "t3"], "t4");
    await acked(b.announce("lamp", ["t1", "t4"]), b.announce("lamp", ["t2", "t4"]));
    await acked(retract(a, "t2"));
    assert.deepEqual(await inConflict("t3", "t4"), [true, true]);
    await acked(retract(a, "t1"));
    assert.deepEqual(await inConflict("t3", "t4"), [false, false]);
  });

  await t.test("claims are kept, once each, and merge nothing by themselves", async () => {
    const [first, second] = await lamps("e1", "e2");
    const same = { kind: "equivalent", a: at("e1"), b: at("e2"), confidence: "tentative" };
    const surer = { ...same, a: same.b, b: same.a, confidence: "asserted" };
    await acked(a.announce("lamp", "e1", { claims: [same] }), a.announce("lamp", "e1", { claims: [surer] }));
    await acked(a.announce("lamp", "e2", { claims: [surer] }));
    const kept = [{ claim: surer, claimant_token: tokenA }];
    assert.deepEqual((await describe(first)).record.claims, kept);
    assert.equal(await a.idOf("e2"), second);
    await acked(merge(admin, "e1", "e2"));
    assert.deepEqual((await describe(first)).terminal.claims, kept);
  });

  await t.test("a merge passes on claims, facets and relations, and tells its cascade in order", async () => {
    const one = await a.create("lamp", "m1", { state: "first", facets: { level: 1 } });
    const two = await b.create("lamp", "m2", { state: "second", facets: { colour: "red" } });
    const [hall, porch] = [await a.create("room", "m hall"), await a.create("room", "m porch")];
    await acked(a.relate("m1", "in", "m hall"), a.relate("m1", "near", "m hall"));
    await acked(b.relate("m2", "in", "m porch"), b.relate("m2", "near", "m hall"));
    await acked(admin.send("suppress_relation", { ...edge("m1", "near", "m hall"), reason: "noise" }));

    const happenings = await told(() => acked(merge(admin, "m1", "m2", { reason: "one lamp" })));
    assert.deepEqual(
      happenings.map(({ type, kind }) => kind ?? type),
      [
        "subject_merged",
        ...Array(4).fill("relation_rewritten"),
        "relation_cardinality_violated_post_rewrite",
        "relation_claim_suppression_collapsed",
        ...Array(4).fill("relation"),
        ...Array(2).fill("addressing"),
      ],
    );
    const { new_id, source_ids, reason } = happenings[0];
    assert.deepEqual([source_ids, reason], [[one, two], "one lamp"]);
    assert.ok(happenings.every(({ admin_token }) => admin_token === tokenAdmin));
    assert.equal(happenings[6].demoted_claimant_token, tokenB);

    const { subject, aliased_from } = await project(two);
    assert.deepEqual([subject.canonical_id, aliased_from.terminal_id], [new_id, new_id]);
    assert.deepEqual(subject.facets, { state: "first", level: 1, colour: "red" });
    assert.deepEqual(subject.claimant_tokens.toSorted(), [tokenA, tokenB].sort());
    assert.deepEqual(await targetsOf("m2", "in"), [hall, porch].sort());
    assert.deepEqual(await targetsOf("m2", "near"), []);
    assert.equal((await project(two, { follow_aliases: false })).subject, null);
    await acked(b.setState("m2", "still mine"));
  });

  const shares = {
    to_both: [[0, 1], [0, 1], 0],
    to_first: [[0], [0], 0],
    explicit: [[1], [0, 1], 1],
  };
  for (const [strategy, [inHall, nearHall, ambiguous]] of Object.entries(shares)) {
    await t.test(`a split shares out relations ${strategy}`, async () => {
      const [x, y, hall] = ["x", "y", "hall"].map((name) => `${strategy} ${name}`);
      const old = await a.create("lamp", [x, y]);
      await acked(a.announce("room", hall), a.relate(x, "in", hall), a.relate(hall, "near", x));
      await acked(b.announce("lamp", y, { facets: { colour: "red" } }));
      const explicit_assignments = [{ ...edge(x, "in", hall), target_new_id_index: 1 }];
      const happenings = await told(() => acked(split(admin, [[x], [y]], strategy, { explicit_assignments })));

      const heirs = [await a.idOf(x), await a.idOf(y)];
      const moved = inHall.length + nearHall.length;
      assert.deepEqual(typesOf(happenings), [
        "subject_split",
        ...Array(moved).fill("relation_rewritten"),
        ...Array(ambiguous).fill("relation_split_ambiguous"),
        ...Array(moved + 3).fill("claim_reassigned"),
      ]);
      assert.deepEqual(happenings[0].new_ids, heirs);
      assert.deepEqual(
        [(await targetsOf(x, "in")).length, (await targetsOf(y, "in")).length],
        [0, 1].map((index) => Number(inHall.includes(index))),
      );
      assert.deepEqual(await targetsOf(hall, "near"), nearHall.map((index) => heirs[index]).sort());
      assert.deepEqual([(await project(heirs[0])).facets, (await project(heirs[1])).facets], [{}, { colour: "red" }]);
      const { chain, terminal } = await describe(old);
      assert.deepEqual([chain.map(({ kind, new_ids }) => [kind, new_ids]), terminal], [[["split", heirs]], null]);
    });
  }

  await t.test("a refused order names its field, and changes nothing", async () => {
    const many = (name) => range(0, LIMITS.addressingsPerSubject / 2).map((n) => `${name} ${n}`);
    const facets = (name) => ({ facets: Object.fromEntries(many(name).map((facet) => [facet, 1])) });
    await lamps(["r1", "r2", "r3"], many("wide"), many("broad"));
    await acked(a.announce("lamp", "rich", facets("rich")), a.announce("lamp", "lush", facets("lush")));
    await acked(a.announce("room", "r hall"), a.relate("r1", "in", "r hall"), a.relate("lush", "in", "r hall"));
    const assigning = (relation, target_new_id_index) =>
      split(admin, [["r1"], ["r2", "r3"]], "explicit", {
        explicit_assignments: [{ ...relation, target_new_id_index }],
      });
    const before = await everything();
    const happenings = await told(async () => {
      const refusals = [
        [merge(a, "r1", "rich"), "admin_capability_not_declared"],
        [merge(admin, "r1", "nobody"), "merge_source_unknown", /^target_b/],
        [merge(admin, "r1", "r2"), "merge_self_target"],
        [merge(admin, "r1", "r hall"), "merge_cross_type"],
        [merge(admin, "wide 0", "broad 0"), "limit_exceeded", /addressings/],
        [merge(admin, "rich", "lush"), "limit_exceeded", /facets/],
        [split(admin, [["nobody"], ["r1"]]), "unknown_addressing", /^source/],
        [split(admin, [["r1", "r2", "r3"]]), "invalid_partition", /^partition needs two/],
        [split(admin, [["r1", "r2", "r3"], []]), "invalid_partition", /^partition\[1\] is empty/],
        [
          split(admin, [
            ["r1", "r2"],
            ["r3", "r2"],
          ]),
          "invalid_partition",
          /^partition\[1\]\[1\].*twice/,
        ],
        [split(admin, [["r1", "r2"], ["rich"]]), "invalid_partition", /^partition\[1\]\[0\].*not the subject's/],
        [split(admin, [["r1"], ["r2"]]), "invalid_partition", /leaves out "test:r3"/],
        [assigning(edge("r1", "in", "r hall"), 2), "split_target_index_out_of_bounds", /^explicit_assignments\[0\]/],
        [assigning(edge("lush", "in", "r hall"), 0), "unknown_relation", /^explicit_assignments\[0\]/],
        [force(admin.name, "r1"), "forced_retract_self"],
        [force("org.test.nobody", "r1"), "target_plugin_unknown"],
      ];
      for (const [answer, ...refusal] of refusals) assertRefused(await answer, ...refusal);
      await acked(force(b.name, "r1"), admin.send("unsuppress_relation", edge("r1", "in", "r hall")));
    });
    assert.deepEqual(happenings, []);
    assert.deepEqual(await everything(), before);
  });

  await t.test("a chain of aliases is followed as far as the limit, and may end in a tombstone", async () => {
    const ids = await lamps("link 0");
    for (const n of range(1, LIMITS.aliasHops + 1)) {
      await acked(a.announce("lamp", `link ${n}`));
      await acked(merge(admin, "link 0", `link ${n}`));
      ids.push(await a.idOf("link 0"));
    }
    const [tooLong, longest] = [await describe(ids[0]), await describe(ids[1])];
    assert.deepEqual([tooLong.chain.length, tooLong.terminal], [LIMITS.aliasHops, null]);
    assert.deepEqual(
      longest.chain.map(({ old_id }) => old_id),
      ids.slice(1, -1),
    );
    assert.equal(longest.terminal.id, ids.at(-1));
    assert.equal((await describe(ids[1], { include_chain: false })).chain.length, 1);
    assert.deepEqual((await a.send("describe_alias", { subject_id: ids[0] })).record.new_ids, [ids[1]]);
    assert.equal(
      await client
        .call("request", { subject: ids[1], request_type: "echo", payload: 7 })
        .then(({ payload }) => payload),
      7,
    );

    await acked(range(0, LIMITS.aliasHops + 1).map((n) => retract(a, `link ${n}`)));
    const { chain, terminal } = await describe(ids.at(-2));
    assert.deepEqual([chain.map(({ kind }) => kind), terminal], [["merged", "tombstone"], null]);
  });

  await t.test("a forced retraction takes one plugin's claim, and is told before its cascade", async () => {
    const id = await a.create("lamp", "o1", { facets: { level: 1 } });
    await acked(b.announce("lamp", "o1"), b.announce("room", "o hall"), b.relate("o1", "in", "o hall"));
    await acked(a.relate("o1", "in", "o hall"), a.relate("o1", "near", "o hall"));
    const unclaim = (predicate) =>
      admin.send("forced_retract_claim", { target_plugin: a.name, ...edge("o1", predicate, "o hall") });
    assert.deepEqual(typesOf(await told(() => acked(unclaim("in"), unclaim("near")))), [
      "relation_claim_forced_retract",
      "relation_claim_forced_retract",
      "relation_forgotten",
    ]);
    await acked(force(a.name, "o1"));
    const { addressings, facets } = await project(id);
    assert.deepEqual([addressings, facets], [[{ ...at("o1"), claimant_token: tokenB }], {}]);
    const happenings = await told(() => acked(force(b.name, "o1")));
    assert.deepEqual(typesOf(happenings), [
      "subject_addressing_forced_retract",
      "subject_forgotten",
      "relation_forgotten",
    ]);
    assert.deepEqual([happenings[0].target_token, happenings[0].reason], [tokenB, "wrong"]);
  });

  await t.test("a suppressed relation is hidden from walks and counts, even if asserted again", async () => {
    await acked(a.announce("lamp", "s1"), a.announce("room", "s hall"), a.announce("room", "s porch"));
    await acked(a.relate("s1", "in", "s hall"));
    const order = (op, reason) => admin.send(op, { ...edge("s1", "in", "s hall"), reason });
    const happenings = await told(async () => {
      await acked(["old", "old", "new"].map((reason) => order("suppress_relation", reason)));
      await acked(a.relate("s1", "in", "s hall"), a.relate("s1", "in", "s porch"));
      assert.deepEqual(await targetsOf("s1", "in"), [await a.idOf("s porch")]);
      await acked(order("unsuppress_relation"));
    });
    assert.deepEqual(typesOf(happenings), [
      "relation_suppressed",
      "relation_suppression_reason_updated",
      "relation_asserted",
      "relation_unsuppressed",
    ]);
    assert.equal((await targetsOf("s1", "in")).length, 2);
  });

  await t.test("a plugin reads its own change, even with a refused one between", async () => {
    const [, refused, id] = await Promise.all([a.announce("lamp", "own"), retract(a, "nobody"), a.idOf("own")]);
    assertRefused(refused, "unknown_addressing");
    assert.match(id, /^[\da-f-]{36}$/);
  });

  await t.test("the SDK's context.admin gives every order", async () => {
    const typed = await device.client();
    const order = (verb, fields) => typed.request("test.warden", "order", { verb, order: fields });
    await lamps("k1", "k2", "k3");
    await acked(a.relate("k1", "near", "k3"));
    const near = edge("k1", "near", "k3");
    const causes = [];
    for (const [verb, fields] of Object.entries({
      merge: { target_a: at("k1"), target_b: at("k2") },
      split: { source: at("k1"), partition: [[at("k1")], [at("k2")]], strategy: "to_first" },
      suppress: near,
      unsuppress: near,
      retractRelation: { target_plugin: a.name, ...near },
      retractAddressing: { target_plugin: a.name, addressing: at("k1") },
    }))
      causes.push((await told(() => order(verb, fields)))[0].type);
    assert.deepEqual(causes, [
      "subject_merged",
      "subject_split",
      "relation_suppressed",
      "relation_unsuppressed",
      "relation_claim_forced_retract",
      "subject_addressing_forced_retract",
    ]);
    await assert.rejects(order("merge", { target_a: at("k2"), target_b: at("k2") }), { subclass: "merge_self_target" });
  });
});
