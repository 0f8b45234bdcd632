import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { failure } from "../support/actor.ts";
import { Device } from "../support/device.ts";
import { administer, holdBack, once, refused, reinstall, stateOf, version } from "../support/lifecycle.ts";
import { catalogueOf, NO_RESTART, reaches, serving, subclassOf } from "../support/plugins.ts";
import { isAlive } from "../support/processes.ts";
import { acked } from "../support/streams.ts";

const dataOf = (plugin, file) => `var/lib/evo/plugins/${plugin}/${file}`;

test("enabling and disabling", async (t) => {
  const device = new Device(t);
  const a = await device.cast("a", NO_RESTART);
  const b = await device.cast("b", { lifecycle: { autostart: false } });
  let { client, admin } = await administer(device);

  await t.test("needs plugins_admin, as every lifecycle op does", async () => {
    const stranger = await device.raw();
    const source = { kind: "inline", toml: "" };
    const ops = ["enable_plugin", "disable_plugin", "uninstall_plugin", "purge_plugin_state", "reload_plugin"];
    for (const op of [...ops, "reload_manifest", "reload_catalogue"])
      assert.equal(subclassOf(await stranger.call(op, { plugin: a.name, source })), "plugins_admin_not_granted");
  });

  await t.test("leaves a running plugin alone", async () => {
    assert.equal((await admin("enable_plugin", { plugin: a.name })).was_currently_admitted, true);
    assert.equal(a.launches, 1);
  });

  await t.test("starts one that does not start by itself", async () => {
    assert.equal(b.launches, 0);
    assert.equal((await admin("enable_plugin", { plugin: b.name })).was_currently_admitted, false);
    assert.equal(await client.request("test.b", "echo", 1), 1);
  });

  await t.test("starts a parked one, and says why if it fails again", async () => {
    a.crash();
    await reaches(device, "a", { state: "parked" });
    once(a, "load", () => failure("internal"));
    const { message } = await refused(admin("enable_plugin", { plugin: a.name }), "start_failed");
    assert.match(message, /failed to load: as the test asked/);
    await admin("enable_plugin", { plugin: a.name });
    assert.equal(await client.request("test.a", "echo", 2), 2);
  });

  await t.test("starts a new one only once it passes the checks of a boot", async () => {
    const c = await device.cast("c");
    fs.appendFileSync(`${c.folder}/plugin.mjs`, "// changed\n");
    await refused(admin("enable_plugin", { plugin: c.name }), "not_trusted", { check: "signature" });
    await reinstall(device, c, { target: { shelf: "test.none" } });
    await refused(admin("enable_plugin", { plugin: c.name }), "not_admissible", { check: "shelf" });
    const key = device.trust("late", { authorisation: { name_prefixes: ["org.*"], max_trust_class: "platform" } });
    await reinstall(device, c, {}, { key });
    await admin("enable_plugin", { plugin: c.name });
    assert.equal(c.launches, 1);
    await admin("uninstall_plugin", { plugin: c.name });
    assert.match((await refused(admin("enable_plugin", { plugin: "org.test.aa" }), "unknown_plugin")).message, /mean/);
  });

  await t.test("takes orders that come at once in their order", async () => {
    await Promise.all(
      ["disable", "enable", "disable", "enable"].map((op) => admin(`${op}_plugin`, { plugin: b.name })),
    );
    assert.deepEqual([b.launches, await stateOf(device, b)], [3, "running"]);
  });

  await t.test("unloads a disabled plugin and keeps its subjects, and both choices outlast the steward", async () => {
    const canonical_id = await a.create("lamp", "desk", { state: { on: true } });
    assert.equal((await admin("disable_plugin", { plugin: a.name, reason: "noisy" })).was_currently_admitted, true);
    assert.deepEqual([a.heard.at(-1).op, isAlive(a.pid)], ["unload", false]);
    await refused(client.request("test.a", "echo"), "shelf_not_admitted");
    await device.stop();
    ({ client, admin } = await administer(device));
    assert.deepEqual([await stateOf(device, a), await stateOf(device, b)], ["stopped", "running"]);
    assert.equal((await client.call("project_subject", { canonical_id })).degraded, true);
    await admin("enable_plugin", { plugin: a.name });
    assert.equal(await a.idOf("desk"), canonical_id);
  });
});

test("the last plugin on a required shelf, and the one in a required slot, cannot be taken away", async (t) => {
  const slot = (name, more = "") =>
    `[[racks.shelves.slots]]\nname = "${name}"\nadmit = ["org.test.${name}"]\n${more}\n`;
  const shelves = `required = true\n${slot("a")}${slot("b")}
[[racks.shelves]]\nname = "c"\nshape = 1\n${slot("c", "required = true")}`;
  const device = new Device(t, { catalogue: catalogueOf(["a"], shelves) });
  const a = await device.cast("a");
  const b = await device.cast("b", { target: { shelf: "test.a" } });
  const c = await device.cast("c");
  const { admin } = await administer(device);
  await admin("disable_plugin", { plugin: a.name });
  for (const actor of [b, c]) {
    for (const op of ["disable_plugin", "uninstall_plugin"])
      await refused(admin(op, { plugin: actor.name }), "essential_plugin");
    assert.deepEqual([await stateOf(device, actor), fs.existsSync(actor.folder)], ["running", true]);
  }
});

test("uninstalling and purging", async (t) => {
  const device = new Device(t);
  const a = await device.cast("a", { capabilities: { appointments: true, watches: true } });
  const b = await device.cast("b");
  const { client, admin } = await administer(device);
  const exists = (file) => fs.existsSync(device.path(file));

  await t.test("a name that looks like a path removes nothing", async () => {
    const decoys = ["var/lib/evo/state/keep", "var/lib/evo/plugins/state/keep", dataOf(a.name, "state/keep")];
    for (const file of decoys) device.write(file, "");
    for (const plugin of ["..", ".", "/", "../plugins", `${a.name}/`, `x/../${a.name}`, a.folder])
      for (const op of ["uninstall_plugin", "purge_plugin_state"])
        await refused(admin(op, { plugin, purge_state: true }), "unknown_plugin");
    assert.ok(decoys.every(exists) && fs.existsSync(a.folder));
  });

  await t.test("a purge empties the folders while no process runs, and follows no link", async () => {
    device.write(dataOf(b.name, "credentials/token"), "");
    device.write("outside/keep", "");
    fs.symlinkSync(device.path("outside"), device.path(dataOf(b.name, "state/link")));
    once(b, "unload", () => void device.write(dataOf(b.name, "state/deep/last-words"), ""));
    const letLoad = holdBack(b, "load");
    const purged = admin("purge_plugin_state", { plugin: b.name });
    await b.called("load", 2);
    for (const folder of ["state", "credentials"])
      assert.deepEqual(fs.readdirSync(device.path(dataOf(b.name, folder))), []);
    const waiting = client.request("test.b", "echo", "waited");
    letLoad();
    assert.deepEqual([(await purged).was_currently_admitted, await waiting], [true, "waited"]);
    assert.ok(exists("outside/keep"));
  });

  await t.test("all that the plugin claimed or scheduled goes, and its state stays until it is purged", async () => {
    await a.create("lamp", ["own", "own-too"]);
    const shared = await a.create("lamp", "shared", { state: { on: true } });
    await b.create("lamp", "shared");
    const room = await b.create("room", "hall");
    const action = { target_shelf: "test.b", request_type: "note", payload: null };
    const recurrence = { kind: "periodic", interval_ms: 3_600_000 };
    const condition = { kind: "happening_match", filter: { variants: ["flight_mode_changed"] } };
    await acked(
      a.relate("own", "in", "hall"),
      a.relate("shared", "in", "hall"),
      b.relate("hall", "near", "shared"),
      a.send("create_appointment", { spec: { appointment_id: "hourly", recurrence }, action }),
      a.send("create_watch", { spec: { watch_id: "flight", condition }, action }),
    );
    await admin("uninstall_plugin", { plugin: a.name });

    assert.deepEqual([fs.existsSync(a.folder), isAlive(a.pid), await device.report(a.name)], [false, false, undefined]);
    const { subjects } = await client.call("list_subjects");
    assert.deepEqual(subjects.map((each) => each.canonical_id).sort(), [shared, room].sort());
    assert.equal((await client.call("project_subject", { canonical_id: shared })).degraded, false);
    assert.deepEqual(
      (await client.call("list_relations")).relations.map((each) => each.predicate),
      ["near"],
    );
    const scheduler = await device.raw("appointments_admin", "watches_admin");
    for (const op of ["list_appointments", "list_watches"])
      assert.deepEqual(
        (await scheduler.call(op)).entries.filter(({ state }) => state !== "cancelled"),
        [],
      );
    assert.ok(exists(dataOf(a.name, "state/keep")));
    await admin("purge_plugin_state", { plugin: a.name });
    assert.ok(!exists(dataOf(a.name, "state/keep")));
  });

  await t.test("a bundle that was removed by hand can still be uninstalled", async () => {
    device.write(dataOf(b.name, "credentials/token"), "");
    fs.rmSync(b.folder, { recursive: true });
    await admin("uninstall_plugin", { plugin: b.name, purge_state: true });
    assert.deepEqual((await client.call("list_subjects")).subjects, []);
    assert.ok(!exists(dataOf(b.name, "credentials/token")));
  });

  await t.test("a bundle that shares its folder with its state leaves that, and the copy it shadowed off", async () => {
    const c = await device.cast("c");
    const folder = await reinstall(device, c, version("2.0.0"), { folder: dataOf(c.name, "") });
    await admin("enable_plugin", { plugin: c.name });
    device.write(dataOf(c.name, "state/keep"), "");
    await admin("uninstall_plugin", { plugin: c.name });
    assert.deepEqual(fs.readdirSync(folder, { recursive: true }).sort(), ["credentials", "state", "state/keep"]);
    const { state, version: left } = await device.report(c.name);
    assert.deepEqual([state, left, c.launches], ["stopped", "1.0.0", 1]);
  });
});

test("flight_mode.set emits flight_mode_changed, if it succeeds on a flight_mode shelf", async (t) => {
  const rack = `[[racks]]\nname = "flight_mode"\nfamily = "infrastructure"\ncharter = "Radios."
shelves = [{ name = "wireless", shape = 1 }]`;
  const device = new Device(t, { catalogue: catalogueOf(["a"], rack) });
  const radio = await device.cast("radio", { target: { shelf: "flight_mode.wireless" } }, serving("flight_mode.set"));
  const other = await device.cast("a", serving("flight_mode.set"));
  for (const actor of [radio, other])
    actor.requests["flight_mode.set"] = (order) => (order?.fail ? failure("transient") : null);
  const { client } = await administer(device);
  const listener = await device.listen();

  await client.request("test.a", "flight_mode.set", { on: false });
  await assert.rejects(client.request(radio.shelf, "flight_mode.set", { on: false, fail: true }));
  for (const order of [null, { on: "yes" }, { on: true }, { on: false }])
    await client.request(radio.shelf, "flight_mode.set", order);
  const heard = await listener.heard("flight_mode_changed", 2);
  assert.deepEqual(
    heard.map(({ rack_class, on }) => `${rack_class} ${on}`),
    ["wireless true", "wireless false"],
  );
});
