import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { test } from "node:test";
import { CAPABILITIES } from "../../steward/protocol/vocabulary.ts";
import { Device, toToml, WARDEN } from "../support/device.ts";
import { RawClient } from "../support/frames.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { needsProgram, needsRoot } from "../support/needs.ts";
import { IN_PROCESS, installSdk, logLines, NO_RESTART, reaches, serving, subclassOf } from "../support/plugins.ts";
import { callAs } from "../support/stranger.ts";

const ACL_FILE = "etc/evo/client_acl.toml";
const NEGOTIATE = ["negotiate", { capabilities: [...CAPABILITIES] }];
const ECHO = { request_type: "echo", payload: 1 };
const skip = needsRoot() || needsProgram("setpriv") || needsProgram("socat");

test("other users, by the kernel's word", { skip }, async (t) => {
  const nobody = (flag) => execFileSync("id", [flag, "nobody"], { encoding: "utf8" }).trim();
  const device = new Device(t, { settings: { steward: { socket_mode: "0666" } } });
  const capabilities = {
    resolve_claimants: { allow_uids: [61_001] },
    plugins_admin: { allow_gids: [62_000], allow_local: true },
    watches_admin: { allow_users: ["nobody"] },
    grammar_admin: { allow_groups: [nobody("-gn"), "no-such-group"] },
    appointments_admin: { allow_users: ["no-such-user"] },
    fast_path_admin: { allow_local: false },
  };
  device.write(ACL_FILE, toToml({ capabilities, shelves: { "test.a": { allow_gids: [62_000] } } }));
  await device.cast("a");
  await device.cast("b");
  await device.embed(new ManualClock());
  const grantedTo = async (who) => (await callAs(who, device.socket, NEGOTIATE))[0].granted;

  await t.test("get what their uid, name or group is given, and no more", async () => {
    assert.deepEqual(await grantedTo({ uid: 61_000 }), []);
    assert.deepEqual(await grantedTo({ uid: 61_001 }), ["resolve_claimants"]);
    assert.deepEqual(await grantedTo({ uid: 62_000, gid: 61_001 }), []);
    assert.deepEqual(await grantedTo({ uid: 61_000, gid: 62_000 }), ["plugins_admin"]);
    assert.deepEqual(await grantedTo({ uid: nobody("-u"), gid: 61_000 }), ["watches_admin"]);
    assert.deepEqual(await grantedTo({ uid: 61_000, groups: [nobody("-g")] }), ["grammar_admin"]);
  });

  await t.test("count their supplementary groups, however many", async () => {
    for (const count of [1, 32, 33, 500]) {
      const groups = Array.from({ length: count }, (_, at) => 62_000 - at);
      assert.deepEqual(await grantedTo({ uid: 61_000, groups }), ["plugins_admin"]);
    }
  });

  await t.test("displace the steward's own uid unless allow_local keeps it, even when unknown", async () => {
    const granted = await grantedTo({ uid: 0 });
    assert.deepEqual(
      granted.filter((name) => name in capabilities),
      ["plugins_admin"],
    );
    assert.ok(granted.includes("delegate"));
    assert.match(device.log, /client_acl\.toml:\d+.*no-such-user/);
  });

  await t.test("reach a guarded shelf or op only if they are listed, and are audited", async () => {
    const calls = [
      NEGOTIATE,
      ["request", { shelf: "test.a", ...ECHO }],
      ["request", { shelf: "test.b", ...ECHO }],
      ["resolve_claimants", { tokens: [] }],
    ];
    const outcomes = async (who) => (await callAs(who, device.socket, ...calls)).slice(1).map(subclassOf);
    assert.deepEqual(await outcomes({ uid: 61_001 }), ["shelf_not_granted", undefined, undefined]);
    assert.deepEqual(await outcomes({ uid: 62_000 }), [undefined, undefined, "resolve_claimants_not_granted"]);
    assert.ok(logLines(device).some(({ op, uid, pid }) => op === "resolve_claimants" && uid === 61_001 && pid > 0));
  });
});

test("the socket lets in its owner and its group, and no one else", { skip }, async (t) => {
  const device = new Device(t, { settings: { steward: { socket_group: 62_000 } } });
  await device.embed(new ManualClock());
  const { mode, gid } = fs.statSync(device.socket);
  assert.deepEqual([mode & 0o777, gid], [0o660, 62_000]);
  assert.equal(await callAs({ uid: 61_000 }, device.socket, NEGOTIATE), null);
  assert.deepEqual(await callAs({ uid: 61_000, groups: [62_000] }, device.socket, NEGOTIATE), [
    { ok: true, granted: [] },
  ]);
});

test("shelves, plugins as clients, and delegation", async (t) => {
  const device = new Device(t);
  const [bridge, inner] = ["org.test.b", "org.test.c"];
  const rules = {
    capabilities: {
      delegate: { allow_local: false, allow_plugins: [bridge] },
      resolve_claimants: { allow_plugins: [bridge], allow_principals: ["ada"] },
      plugins_admin: { allow_plugins: [inner] },
    },
    shelves: {
      "test.a": { allow_local: true, allow_principals: ["*"], allow_plugins: [inner] },
      "test.warden": { allow_local: false, allow_plugins: [bridge], allow_principals: ["ada"] },
      "test.wardn": { allow_local: false },
    },
  };
  device.write(ACL_FILE, toToml(rules));
  await device.cast("a");
  const actor = await device.cast("b");
  const respondent = { request_types: ["echo"], response_budget_ms: 20_000 };
  const warden = await device.cast("warden", WARDEN, NO_RESTART, { capabilities: { respondent } });
  const relay = `const plugin = definePlugin({ requests: { relay: ([op, params], { context }) => context.client.call(op, params) } });`;
  await installSdk(device, "c", relay, serving("relay"), IN_PROCESS);
  const local = await device.embed(new ManualClock());
  const subject = await warden.create("lamp", "lock");
  const { client_socket } = actor.calls("load")[0];
  const asBridge = await RawClient.connect(client_socket);
  t.after(() => asBridge.close());

  await t.test("a plugin holds only what allow_plugins gives it, though it has the steward's uid", async () => {
    assert.equal(fs.statSync(client_socket).mode & 0o777, 0o600);
    assert.deepEqual((await asBridge.call(...NEGOTIATE)).granted.sort(), ["delegate", "resolve_claimants"]);
    assert.equal(subclassOf(await asBridge.call("request", { shelf: "test.a", ...ECHO })), "shelf_not_granted");

    const asInner = (...payload) => local.call("request", { shelf: "test.c", request_type: "relay", payload });
    assert.deepEqual((await asInner(...NEGOTIATE)).payload.granted, ["plugins_admin"]);
    assert.deepEqual((await asInner("request", { shelf: "test.a", ...ECHO })).payload, { payload: 1 });
    assert.equal(subclassOf(await asInner("request", { subject, ...ECHO })), "shelf_not_granted");
  });

  await t.test("a capability must be negotiated, and the next negotiation replaces it", async () => {
    const client = await device.raw();
    const outcome = async () => subclassOf(await client.call("resolve_claimants", { tokens: [] }));
    assert.equal(await outcome(), "resolve_claimants_not_granted");
    await client.call(...NEGOTIATE);
    assert.equal(await outcome(), undefined);
    assert.deepEqual((await client.call("negotiate", { capabilities: ["flying"] })).granted, []);
    assert.equal(await outcome(), "resolve_claimants_not_granted");
  });

  await t.test("on_behalf_of needs delegate, only narrows, lasts one call, and is audited", async () => {
    const on = (on_behalf_of, shelf, client = asBridge) =>
      client.call("request", { shelf, ...ECHO, on_behalf_of }).then(subclassOf);
    assert.equal(await on("ada", "test.warden", await device.raw("delegate")), "delegate_not_granted");
    assert.equal(await on("ada", "test.warden"), undefined);
    assert.equal(await on("bob", "test.warden"), "shelf_not_granted");
    assert.equal(await on(undefined, "test.warden"), undefined);
    assert.equal(await on("ada", "test.a"), "shelf_not_granted");
    assert.equal(await on("bob", "test.b"), undefined);
    for (const bad of ["", 7, false, ["ada"]]) assert.equal(await on(bad, "test.warden"), "invalid_json");
    const describe = (on_behalf_of) => asBridge.call("describe_plugins", { on_behalf_of }).then(subclassOf);
    assert.deepEqual([await describe("ada"), await describe("bob")], [undefined, "resolve_claimants_not_granted"]);
    const audited = logLines(device).filter((line) => line.by_plugin === bridge && line.shelf === "test.warden");
    assert.deepEqual(
      audited.map((line) => line.on_behalf_of),
      ["ada", "bob"],
    );
  });

  await t.test("a guarded shelf is closed by every way in, also once its custody is lost", async () => {
    const { handle } = await asBridge.call("take_custody", { subject, custody_type: "hold" });
    const fields = { ...ECHO, handle, custody_type: "hold", correction_type: "set" };
    const tryEveryWay = async () => {
      for (const target of [{ shelf: "test.warden" }, { subject }, { shelf: "test.warden", subject }])
        for (const op of ["request", "take_custody", "course_correct", "release_custody"])
          assert.equal(subclassOf(await local.call(op, { ...target, ...fields })), "shelf_not_granted", op);
    };
    const heard = warden.heard.length;
    await tryEveryWay();
    assert.equal(subclassOf(await local.call("request", { shelf: "test.b", subject, ...ECHO })), "shelf_not_admitted");
    assert.equal(warden.heard.length, heard);
    warden.crash();
    await reaches(device, "warden", { state: "parked" });
    await tryEveryWay();
    assert.equal((await asBridge.call("release_custody", { subject, handle })).released, true);
  });

  await t.test("a rule for a shelf that does not exist is reported", () => {
    assert.match(device.log, /test\.wardn.*guards nothing.*test\.warden/);
  });

  await t.test("a plugin's connections end with it", async () => {
    actor.crash();
    await asBridge.closed;
    await assert.rejects(RawClient.connect(client_socket));
  });
});

test("a broken ACL, or a socket that cannot be made as asked, stops the steward from starting", async (t) => {
  const device = new Device(t);
  const start = () => device.embed(new ManualClock());
  const faults = {
    "[capabilities.delegate\n": /client_acl\.toml:1/,
    "[capabilities.delegate]\nallow_uid = [1]\n": /client_acl\.toml:2.*allow_uids/,
    "[capabilities.plugin_admin]\n": /client_acl\.toml:1.*plugins_admin/,
    '[capabilities.delegate]\nallow_uids = ["root"]\n': /client_acl\.toml:2/,
    "[shelves.test.a]\nallow_local = false\n": /client_acl\.toml:1/,
    "[shelves.test]\n": /with the quotes/,
  };
  for (const [text, cause] of Object.entries(faults)) {
    device.write(ACL_FILE, text);
    await assert.rejects(start(), cause);
  }
  fs.rmSync(device.path(ACL_FILE));
  fs.symlinkSync(device.path("unmounted/acl.toml"), device.path(ACL_FILE));
  await assert.rejects(start(), /client_acl\.toml/);
  fs.rmSync(device.path(ACL_FILE));

  device.write("var/run/evo/evo.sock", "precious");
  await assert.rejects(start(), /is in the way of the socket/);
  fs.rmSync(device.socket);
  device.configure({ steward: { socket_group: "no-such-group" } });
  await assert.rejects(start(), /socket_group names "no-such-group"/);
});

test("tokens stand in for names: the same on one installation, different on another", async (t) => {
  const tokenOn = async (device) => {
    const client = await device.embed(new ManualClock());
    return (await client.call("list_subjects")).subjects[0].addressings[0].claimant_token;
  };
  const [here, there] = [new Device(t), new Device(t)];
  const source = `const plugin = definePlugin({ requests: { echo() {} },
    load: (context) => context.announce({ type: "lamp", addressings: [{ scheme: "test", value: "1" }], state: 1 }) });`;
  for (const device of [here, there]) await installSdk(device, "a", source, serving("echo"), IN_PROCESS);
  await installSdk(here, "b", source, serving("drifted"), IN_PROCESS);
  await installSdk(here, "c", 'const plugin = 0; throw new Error("org.test.c broke");', IN_PROCESS, NO_RESTART);
  const token = await tokenOn(here);
  await here.stop();
  assert.equal(await tokenOn(here), token);
  assert.notEqual(await tokenOn(there), token);

  const { resolutions } = await (await here.raw("resolve_claimants")).call("resolve_claimants", {
    tokens: [token, "unknown"],
  });
  assert.deepEqual(resolutions, [{ token, plugin_name: "org.test.a", plugin_version: "1.0.0" }]);

  const [client, listener] = [await here.raw(), await here.listen({ since: 0 })];
  await listener.heard("plugin_admission_skipped", 2);
  const { subjects } = await client.call("list_subjects");
  const seen = [subjects, listener.pushed, await client.call("project_subject", subjects[0])];
  for (const shelf of ["test.a", "test.b", "test.c"])
    for (const request_type of ["echo", "drifted"]) seen.push(await client.call("request", { shelf, request_type }));
  assert.doesNotMatch(JSON.stringify(seen), /org\.test/);
  // evo's rack projection names a running occupant, and no other plugin.
  assert.doesNotMatch(JSON.stringify(await client.call("list_racks")), /org\.test\.[bc]/);
});
