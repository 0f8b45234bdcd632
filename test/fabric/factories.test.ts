import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { Device } from "../support/device.ts";
import { ADMIN, assertRefused, during, listAll, typesOf } from "../support/identity.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { acked, quiet } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

const factoryOf = (max_instances, instance_ttl_seconds) => ({
  kind: { instance: "factory" },
  capabilities: { factory: { max_instances, instance_ttl_seconds } },
});
const announce = (factory, instance_id) =>
  factory.send("announce_instance", { announcement: { instance_id, payload: [1, 2, 3] } });
const retract = (factory, instance_id) => factory.send("retract_instance", { instance_id });
const addressingOf = (factory, id) => ({ scheme: "evo-factory-instance", value: `${factory.name}/${id}` });

test("factories", async (t) => {
  const device = new Device(t);
  const [lasting, fleeting] = [await device.cast("a", factoryOf(3, 0)), await device.cast("b", factoryOf(3, 60))];
  const admin = await device.cast("c", ADMIN);
  const clock = new ManualClock();
  let client = await device.embed(clock);
  const idOf = async (factory, id) =>
    (await client.call("resolve_addressing", { addressing: addressingOf(factory, id) })).canonical_id;
  const instancesOf = async ({ name }) => {
    await quiet(admin);
    const values = (await listAll(client, "subjects")).flatMap(({ addressings }) =>
      addressings.map(({ value }) => value),
    );
    return values.flatMap((value) => (value.startsWith(`${name}/`) ? value.slice(name.length + 1) : [])).sort();
  };
  // In steps, so that the plugins can answer their health checks.
  const pass = (seconds) => clock.advance(seconds * 1000, () => quiet(admin));
  const restart = async () => {
    await device.stop();
    client = await device.embed(clock);
  };

  await t.test("an instance is a subject of its shelf's type, until it is retracted", async () => {
    await quiet(admin);
    const happenings = await during(device, async () => {
      await acked(announce(lasting, "usb/1"));
      const { subject_type, addressings } = await client.call("project_subject", {
        canonical_id: await idOf(lasting, "usb/1"),
      });
      assert.deepEqual([subject_type, addressings[0].value], ["test.a", "org.test.a/usb/1"]);
      await acked(retract(lasting, "usb/1"));
    });
    assert.deepEqual(typesOf(happenings), [
      "subject_announced",
      "factory_instance_announced",
      "factory_instance_retracted",
      "subject_forgotten",
    ]);
    const { instance_id, shelf, payload_bytes } = happenings[1];
    assert.deepEqual([instance_id, shelf, payload_bytes], ["usb/1", "test.a", 3]);
  });

  await t.test("max_instances holds, and a retraction of either kind makes room", async () => {
    await acked(["one", "two", "three"].map((id) => announce(lasting, id)));
    assertRefused(await announce(lasting, "four"), "limit_exceeded", /allows 3/);
    assertRefused(await announce(lasting, "one"), "duplicate_instance");
    assertRefused(await retract(lasting, "four"), "unknown_instance");
    assertRefused(await announce(admin, "one"), "not_a_factory");
    const addressings = [addressingOf(lasting, "one")];
    assertRefused(
      await admin.send("announce_subject", { announcement: { subject_type: "lamp", addressings } }),
      "invalid_announcement",
    );
    await acked(retract(lasting, "three"), announce(lasting, "four"));
    await acked(
      admin.send("forced_retract_addressing", {
        target_plugin: lasting.name,
        addressing: addressingOf(lasting, "four"),
      }),
    );
    await acked(announce(lasting, "five"));
    assert.deepEqual(await instancesOf(lasting), ["five", "one", "two"]);
  });

  await t.test("a request names its instance, by id or by subject", async () => {
    lasting.requests.echo = (_, { instance_id }) => instance_id ?? "none";
    const ask = async (target) =>
      (await client.call("request", { ...target, request_type: "echo", payload: 1 })).payload;
    assert.equal(await ask({ shelf: "test.a", instance_id: "one" }), "one");
    assert.equal(await ask({ subject: await idOf(lasting, "two") }), "two");
    assert.equal(await ask({ shelf: "test.a" }), "none");
  });

  await t.test("an instance with a lifetime goes unless it is announced again", async () => {
    await acked(announce(fleeting, "renewed"), announce(fleeting, "left"));
    await pass(59);
    await acked(announce(fleeting, "renewed"));
    assert.deepEqual(await instancesOf(fleeting), ["left", "renewed"]);
    await pass(1);
    assert.deepEqual(await instancesOf(fleeting), ["renewed"]);
    await pass(59);
    assert.deepEqual(await instancesOf(fleeting), []);
  });

  await t.test(
    "after a restart an instance keeps its id if announced within the grace; merged or not, others go",
    async () => {
      await acked(
        admin.send("merge_subjects", {
          target_a: addressingOf(lasting, "two"),
          target_b: addressingOf(lasting, "five"),
        }),
      );
      const id = await idOf(lasting, "one");
      await restart();
      await pass(29);
      await acked(announce(lasting, "one"));
      assert.deepEqual(await instancesOf(lasting), ["five", "one", "two"]);
      await pass(1);
      assert.deepEqual(await instancesOf(lasting), ["one"]);
      assert.equal(await idOf(lasting, "one"), id);
      assert.deepEqual((await (await device.raw("grammar_admin")).call("list_grammar_orphans")).entries, []);
    },
  );

  await t.test("with no grace, instances of an earlier run stay, but not past their lifetime", async () => {
    await acked(announce(fleeting, "old"));
    device.configure({ plugins: { factory_orphan_grace_secs: 0 } });
    await restart();
    await pass(59);
    assert.deepEqual(await instancesOf(fleeting), ["old"]);
    await pass(1);
    assert.deepEqual([await instancesOf(lasting), await instancesOf(fleeting)], [["one"], []]);
  });

  await t.test("the instances of a factory that is gone go after the grace", async () => {
    device.configure({ plugins: { factory_orphan_grace_secs: 5 } });
    fs.rmSync(lasting.folder, { recursive: true });
    await restart();
    await pass(4);
    assert.deepEqual(await instancesOf(lasting), ["one"]);
    await pass(1);
    await eventually("the sweep", async () => (await instancesOf(lasting)).length === 0);
  });
});
