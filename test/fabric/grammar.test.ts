import assert from "node:assert/strict";
import { test } from "node:test";
import { Device } from "../support/device.ts";
import { ADMIN, assertRefused, during, listAll, merge, retract, typesOf } from "../support/identity.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { declaring, redeclare } from "../support/orphans.ts";
import { acked, currentSeq, range, replay } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

const TO_LAMP = { kind: "rename", to_type: "lamp" };
const entryOf = async (client, type) =>
  (await client.call("list_grammar_orphans")).entries.find(({ subject_type }) => subject_type === type);

test("orphans and migrations", async (t) => {
  const device = new Device(t, { catalogue: declaring() });
  const plugin = await device.cast("a", ADMIN);
  await device.embed(new ManualClock());
  let client = await device.raw("grammar_admin");
  const migrate = (from_type, strategy, more) =>
    client.call("migrate_grammar_orphans", { from_type, strategy, ...more });
  const accept = (from_type) => client.call("accept_grammar_orphans", { from_type, reason: "kept" });
  const standing = (type) => entryOf(client, type).then(({ status, count }) => [status, count]);
  const typeOf = async (value) =>
    (await client.call("project_subject", { canonical_id: await plugin.idOf(value) })).subject_type;
  const reported = async (work) =>
    (await during(device, work)).flatMap(({ type, subject_type, count }) =>
      type === "subject_grammar_orphan" ? [[subject_type, count]] : [],
    );
  const restart = async () => {
    await device.stop();
    await device.embed(new ManualClock());
    client = await device.raw("grammar_admin");
  };
  /** Makes an orphan `<type> <index>` for each state, and gives their ids. */
  const orphan = async (type, states) => {
    await redeclare(device, "song", type);
    const ids = await Promise.all(states.map((state, index) => plugin.create(type, `${type} ${index}`, { state })));
    await redeclare(device, "song");
    return ids;
  };

  await t.test("orphans are reported at boot and on reload until they are accepted, and stay readable", async () => {
    await redeclare(device, "tune");
    await acked(plugin.announce("tune", "t1"), plugin.announce("tune", "t2"));
    device.setCatalogue(declaring());
    assert.deepEqual(await reported(restart), [["tune", 2]]);
    assert.deepEqual(await reported(() => redeclare(device)), [["tune", 2]]);
    assert.deepEqual([await standing("tune"), await typeOf("t1")], [["pending", 2], "tune"]);
    assertRefused(await plugin.announce("tune", "t3"), "unknown_subject_type");

    assert.deepEqual([(await accept("tune")).accepted, (await accept("tune")).accepted], [true, false]);
    assertRefused(await accept("lamp"), "not_found");
    assert.deepEqual(await reported(restart), []);
    assert.equal((await entryOf(client, "tune")).accepted_reason, "kept");
  });

  await t.test(
    "a type that is declared again recovers, and its acceptance is not carried to later orphans",
    async () => {
      await redeclare(device, "tune");
      assert.deepEqual(await standing("tune"), ["recovered", 0]);
      assertRefused(await migrate("tune", TO_LAMP), "not_an_orphan", /^from_type/);
      await redeclare(device);
      const { status, accepted_reason } = await entryOf(client, "tune");
      assert.deepEqual([status, accepted_reason], ["pending", undefined]);
      await acked(retract(plugin, "t1"), retract(plugin, "t2"));
      assert.deepEqual(await standing("tune"), ["resolved", 0]);
    },
  );

  await t.test("a dry run and a refused strategy change nothing", async () => {
    const ids = await orphan("dry", range(1, 12));
    const happenings = await during(device, async () => {
      const report = await migrate("dry", TO_LAMP, { dry_run: true });
      assert.deepEqual([report.migrated_count, report.target_type_breakdown], [12, [{ to_type: "lamp", count: 12 }]]);
      assert.deepEqual([report.sample_first, report.sample_last], [ids.slice(0, 3), ids.slice(-3)]);
      assertRefused(
        await migrate("dry", { ...TO_LAMP, to_type: "lampp" }),
        "undeclared_target_type",
        /did you mean "lamp"/,
      );
      assertRefused(
        await migrate("dry", { ...TO_LAMP, kind: "filter", predicate: "year <" }),
        "bad_spec",
        /^strategy.predicate/,
      );
      assertRefused(await (await device.raw()).call("list_grammar_orphans"), "grammar_admin_not_granted");
    });
    assert.deepEqual([happenings, await standing("dry")], [[], ["pending", 12]]);
  });

  await t.test("a migrated subject answers with the alias and the new subject at once", async () => {
    const [old] = await orphan("bulb", [{ on: true }]);
    const neighbour = await plugin.create("lamp", "neighbour");
    await acked(plugin.relate("bulb 0", "near", "neighbour"));
    const happenings = await during(device, async () => {
      await migrate("bulb", TO_LAMP, { reason: "renamed" });
      const { subject, aliased_from } = await client.call("project_subject", {
        canonical_id: old,
        scope: { relation_predicates: ["near"] },
      });
      assert.deepEqual(
        [subject.subject_type, subject.facets, subject.related[0].target_id],
        ["lamp", { state: { on: true } }, neighbour],
      );
      assert.deepEqual(
        aliased_from.chain.map(({ kind, reason, new_ids }) => [kind, reason, new_ids]),
        [["type_migrated", "renamed", [subject.canonical_id]]],
      );
    });
    assert.deepEqual(typesOf(happenings), ["subject_migrated", "grammar_migration_progress"]);
    assert.deepEqual(await standing("bulb"), ["resolved", 0]);
    await acked(plugin.setState("bulb 0", { on: false }));
  });

  await t.test("map chooses by a field, and leaves what has no rule unless there is a default", async () => {
    await orphan("media", [{ kind: "song" }, { kind: 7 }, { kind: "film" }, null]);
    const mapping = [
      { value: "song", to_type: "song" },
      { value: "7", to_type: "lamp" },
    ];
    const strategy = { kind: "map", discriminator_field: "kind", mapping };
    const types = () => Promise.all(range(0, 3).map((index) => typeOf(`media ${index}`)));
    assert.equal((await migrate("media", strategy)).unmigrated_count, 2);
    assert.deepEqual(await types(), ["song", "lamp", "media", "media"]);
    await migrate("media", { ...strategy, default_to_type: "song" });
    assert.deepEqual(await types(), ["song", "lamp", "song", "song"]);
  });

  await t.test("filter and max_subjects take some, and the rest stay accepted", async () => {
    await orphan(
      "disc",
      [1980, 1990, 1995, 2010].map((year) => ({ year })),
    );
    await accept("disc");
    const strategy = { kind: "filter", predicate: 'year < 2000 && addressings.test != "disc 0"', to_type: "song" };
    assert.equal((await migrate("disc", strategy, { max_subjects: 0 })).migrated_count, 0);
    assert.equal((await migrate("disc", strategy, { max_subjects: 1 })).migrated_count, 1);
    assert.equal((await migrate("disc", strategy)).migrated_count, 1);
    assert.deepEqual(
      [await typeOf("disc 0"), await typeOf("disc 3"), await standing("disc")],
      ["disc", "disc", ["accepted", 2]],
    );
  });

  /** Gives the outcome of a slow migration, with `meddle` done after its first batch. */
  const interrupt = async (type, meddle) => {
    await orphan(type, range(1, 300));
    const progress = await device.listen({ filter: { variants: ["grammar_migration_progress"] } });
    const migrating = migrate(type, TO_LAMP, { batch_size: 1 });
    await progress.heard("grammar_migration_progress");
    await meddle();
    return migrating;
  };

  await t.test("an orphan that a merge makes during a migration is still reported after it", async () => {
    await interrupt("twin", () => acked(merge(plugin, "twin 298", "twin 299")));
    const left = (await listAll(client, "subjects")).filter(({ subject_type }) => subject_type === "twin").length;
    assert.deepEqual(await standing("twin"), [left > 0 ? "pending" : "resolved", left]);
  });

  await t.test("declaring the type again ends its migration", async () => {
    const { error } = await interrupt("undo", () => redeclare(device, "undo"));
    // On a disk that is fast enough, the migration may have won the race.
    assert.deepEqual(
      [error?.details.subclass, await standing("undo")],
      error ? ["not_an_orphan", ["recovered", 0]] : [undefined, ["resolved", 0]],
    );
  });
});

test("a migration that is killed goes on by itself, and migrates each subject once", async (t) => {
  const [total, max_subjects] = [2000, 1900];
  const device = new Device(t, { catalogue: declaring("tune") });
  const plugin = await device.cast("a");
  await device.start();
  await acked(range(1, total).map((n) => plugin.announce("tune", `tune ${n}`)));
  await redeclare(device);
  let client = await device.raw("grammar_admin");
  const since = await currentSeq(client);
  const progress = await device.listen({ filter: { variants: ["grammar_migration_progress"] } });
  progress.socket.once("data", () => device.daemon.kill("SIGKILL"));
  assert.deepEqual(
    await client.call("migrate_grammar_orphans", {
      from_type: "tune",
      strategy: TO_LAMP,
      batch_size: 10,
      max_subjects,
    }),
    { closed: true },
  );
  await device.stop("SIGKILL");

  await device.start();
  client = await device.raw("grammar_admin");
  await eventually("the migration", async () => (await entryOf(client, "tune")).status === "pending");
  const happenings = (await replay(device, since)).map(({ happening }) => happening);
  const ofType = (wanted) => happenings.filter(({ type }) => type === wanted);
  const migrated = ofType("subject_migrated");
  assert.deepEqual([migrated.length, new Set(migrated.map(({ old_id }) => old_id)).size], [max_subjects, max_subjects]);
  assert.equal(new Set(migrated.map(({ migration_id }) => migration_id)).size, 1);
  assert.deepEqual(
    ofType("grammar_migration_progress").map(({ batch_index, completed }) => [batch_index, completed]),
    range(0, max_subjects / 10 - 1).map((index) => [index, 10 * (index + 1)]),
  );
  assert.ok(ofType("subject_grammar_orphan")[0].count > total - max_subjects, "the kill came in the middle");
  const subjects = await listAll(client, "subjects");
  assert.equal(subjects.length, total);
  assert.deepEqual(
    subjects.flatMap(({ canonical_id, subject_type }) => (subject_type === "lamp" ? canonical_id : [])).sort(),
    migrated.map(({ new_id }) => new_id).sort(),
  );
});
