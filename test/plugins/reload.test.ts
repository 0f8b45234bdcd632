import assert from "node:assert/strict";
import crypto from "node:crypto";
import fs from "node:fs";
import { test } from "node:test";
import { mergePatch } from "../../steward/protocol/json.ts";
import { failure } from "../support/actor.ts";
import { Device, toToml } from "../support/device.ts";
import { administer, holdBack, LIVE, once, refused, reinstall, stateOf, version } from "../support/lifecycle.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { IN_PROCESS, installSdk, reaches, serving } from "../support/plugins.ts";
import { isAlive } from "../support/processes.ts";
import { eventually } from "../support/wait.ts";

const versionOf = async (device, actor) => (await device.report(actor.name)).version;

test("a reload by restart", async (t) => {
  const device = new Device(t);
  const a = await device.cast("a");
  const { client, admin } = await administer(device);
  const reload = () => admin("reload_plugin", { plugin: a.name });

  await t.test("answers calls in flight first, and has new ones wait for the new version", async () => {
    await reinstall(device, a, version("1.1.0"));
    const oldPid = a.pid;
    const letAnswer = holdBack(a, "handle_request");
    const early = client.request("test.a", "echo", "early");
    await a.called("handle_request");
    const reloaded = reload();
    await reaches(device, "a", { state: "restarting" });
    const late = client.request("test.a", "echo", "late");
    await client.call("list_plugins");
    assert.equal(a.calls("unload").length, 0);
    once(a, "hello", () => ({ op: "hello_ack", feature: 1, codec: isAlive(oldPid) ? "overlap" : "json" }));
    letAnswer();
    assert.deepEqual(await Promise.all([early, late, reloaded.then(() => "done")]), ["early", "late", "done"]);
    const ops = a.heard.map(({ op }) => op).filter((op) => /load|request/.test(op));
    assert.deepEqual(ops, ["load", "handle_request", "unload", "load", "handle_request"]);
    assert.equal(await versionOf(device, a), "1.1.0");
  });

  await t.test("leaves the running plugin untouched when the bundle fails a check", async () => {
    const { pid } = a;
    await reinstall(device, a, version("1.2.0"), { key: crypto.generateKeyPairSync("ed25519").privateKey });
    await refused(reload(), "not_trusted", { check: "signature" });
    fs.rmSync(`${a.folder}/manifest.sig`);
    await refused(reload(), "not_trusted", { check: "unsigned" });
    const key = device.trust("gone", { authorisation: { name_prefixes: ["org.*"], max_trust_class: "platform" } });
    const raw = Buffer.from(key.export({ format: "jwk" }).x, "base64url");
    const fingerprint = crypto.createHash("sha256").update(raw).digest("hex");
    device.write("etc/evo/revocations.toml", `[[revoke]]\nkey_fingerprint = "sha256:${fingerprint}"\n`);
    await reinstall(device, a, version("1.2.0"), { key });
    await refused(reload(), "not_trusted", { check: "revoked" });
    await reinstall(device, a, { target: { shelf: "test.b" } });
    await refused(reload(), "reload_refused");
    device.write(`opt/evo/plugins/${a.name}/manifest.toml`, "[plugin");
    await refused(reload(), "not_admissible", { check: "manifest" });
    await refused(admin("reload_plugin", { plugin: "org.test.b" }), "reload_refused");
    assert.deepEqual([a.pid, await client.request("test.a", "echo", 1)], [pid, 1]);
  });

  await t.test("goes back to the version before, whose bundle is gone, when the new one does not load", async () => {
    await reinstall(device, a, version("2.0.0"));
    let waiting = null;
    once(a, "load", () => {
      waiting = client.request("test.a", "echo", "waited");
      return failure("internal");
    });
    await refused(reload(), "start_failed", { stage: "load", rolled_back: true });
    assert.deepEqual([await waiting, await versionOf(device, a)], ["waited", "1.1.0"]);
  });

  await t.test("goes back to the configuration before too", async () => {
    const file = device.write(`etc/evo/plugins.d/${a.name}.toml`, "port = -1\n");
    a.answers.load = ({ config }) => (config.port < 0 ? failure("misconfiguration") : undefined);
    await refused(reload(), "start_failed", { rolled_back: true });
    fs.writeFileSync(file, "port = 1\n");
    await reload();
    assert.deepEqual([a.calls("load").at(-1).config, await versionOf(device, a)], [{ port: 1 }, "2.0.0"]);
  });

  await t.test('keeps a version with autostart = false running, and honours its hot_reload = "none"', async () => {
    await reinstall(device, a, { lifecycle: { autostart: false, hot_reload: "none" } });
    await reload();
    await refused(reload(), "reload_refused");
    await admin("reload_catalogue");
    assert.equal(await stateOf(device, a), "running");
  });
});

test("a rollback finds its copy though the boot ended in the middle of the reload", async (t) => {
  const device = new Device(t);
  const [a, slow] = [await device.cast("a"), await device.cast("b")];
  const letBoot = holdBack(slow, "load");
  const booted = device.embed(new ManualClock());
  await eventually("the socket", () => fs.existsSync(device.socket));
  const client = await device.client("plugins_admin");
  await client.request("test.a", "echo");
  await reinstall(device, a, version("2.0.0"));
  once(a, "load", async () => {
    letBoot();
    await booted;
    return failure("internal");
  });
  await refused(client.call("reload_plugin", { plugin: a.name }), "start_failed", { rolled_back: true });
});

test("a reload waits for a call that hangs no longer than the time to stop", async (t) => {
  const device = new Device(t);
  const a = await device.cast("a");
  const clock = new ManualClock();
  const { client, admin } = await administer(device, clock);
  const hung = refused(client.request("test.a", "hang"), "plugin_down");
  await a.called("handle_request");
  const reloaded = admin("reload_plugin", { plugin: a.name });
  await reaches(device, "a", { state: "restarting" });
  await clock.advance(5000);
  await Promise.all([hung, reloaded]);
  assert.equal(a.launches, 2);
});

test("a live reload", async (t) => {
  const device = new Device(t);
  const a = await device.cast("a", LIVE, { lifecycle: { live_blob_max: 8 } });
  const { client, admin } = await administer(device);
  const listener = await device.listen();
  const reload = () => admin("reload_plugin", { plugin: a.name });
  const stateWith = (text) => ({ schema_version: 3, payload: btoa(text) });
  const lastFailure = async (count) => {
    const { stage, rolled_back } = (await listener.heard("plugin_live_reload_failed", count)).at(-1);
    return [stage, rolled_back];
  };

  await t.test("hands the state over", async () => {
    a.answers.prepare_for_live_reload = () => ({ state: stateWith("12345678") });
    await reinstall(device, a, version("1.1.0"));
    await reload();
    assert.deepEqual(a.calls("load").at(-1).live_reload_state, stateWith("12345678"));
    const [{ from_version, to_version, state_blob_bytes }] = await listener.heard("plugin_live_reload_completed");
    assert.deepEqual([from_version, to_version, state_blob_bytes], ["1.0.0", "1.1.0", 8]);
    assert.equal(listener.happenings("plugin_live_reload_started").length, 1);
  });

  await t.test("leaves the same process running if its state is too large, or is not given", async () => {
    await reinstall(device, a, version("1.2.0"));
    for (const [index, answer] of [{ state: stateWith("123456789") }, failure("internal")].entries()) {
      once(a, "prepare_for_live_reload", () => answer);
      await refused(reload(), "start_failed", { stage: "prepare", rolled_back: true });
      assert.deepEqual(await lastFailure(index + 1), ["prepare", true]);
    }
    assert.deepEqual([a.launches, await client.request("test.a", "echo", 1)], [2, 1]);
  });

  await t.test("gives the state back to the version before when the new one crashes", async () => {
    once(a, "load", () => new Promise(() => a.crash()));
    await refused(reload(), "start_failed", { stage: "load", rolled_back: true });
    assert.deepEqual(await lastFailure(3), ["load", true]);
    assert.deepEqual(a.calls("load").at(-1).live_reload_state, stateWith("12345678"));
    assert.equal(await versionOf(device, a), "1.1.0");
  });

  await t.test("restarts a plugin that crashes as it hands over, with no state", async () => {
    once(a, "prepare_for_live_reload", () => new Promise(() => a.crash()));
    await refused(reload(), "start_failed", { stage: "prepare", rolled_back: false });
    assert.equal(await client.request("test.a", "echo", 2), 2);
    assert.equal(a.calls("load").at(-1).live_reload_state, undefined);
  });
});

for (const [where, transport] of [
  ["in its own process", {}],
  ["in process", IN_PROCESS],
]) {
  test(`an SDK plugin ${where} loses no request and no count across live reloads`, async (t) => {
    const device = new Device(t);
    const source = `let count;
      const plugin = definePlugin({
        load({ carried }) { count = carried?.version === 7 ? carried.state.count : 0; },
        handOver: () => ({ version: 7, state: { count } }),
        requests: { next: () => ++count },
      });`;
    const install = (number) => installSdk(device, "a", source, LIVE, serving("next"), transport, version(number));
    await install("1.0.0");
    const { client, admin } = await administer(device);
    const counts = [];
    let reloading = true;
    const askers = [1, 2].map(async () => {
      do counts.push(await client.request("test.a", "next"));
      while (reloading);
    });
    await install("2.0.0");
    for (const _ of [1, 2]) await admin("reload_plugin", { plugin: "org.test.a" });
    reloading = false;
    await Promise.all(askers);
    assert.equal(new Set(counts).size, counts.length);
    assert.equal(await client.request("test.a", "next"), counts.length + 1);
  });
}

test("a manifest reload", async (t) => {
  const device = new Device(t);
  const a = await device.cast("a");
  const clock = new ManualClock();
  const { client, admin } = await administer(device, clock);
  const listener = await device.listen();
  const reload = (source, dry_run) => admin("reload_manifest", { plugin: a.name, source, dry_run });
  const script = fs.readFileSync(`${a.folder}/plugin.mjs`);
  /** The manifest, patched and signed for the same executable. */
  const draft = async (patch, options) => {
    const files = { "plugin.mjs": script };
    const folder = await device.install(mergePatch(a.manifest, patch), files, { folder: "draft", ...options });
    return { kind: "path", path: `${folder}/manifest.toml` };
  };
  const quicker = { plugin: { version: "1.0.1" }, capabilities: { respondent: { response_budget_ms: 70 } } };

  await t.test("is refused at the stage that fails", async () => {
    const cases = [
      ["parse", () => ({ kind: "inline", toml: "[plugin" })],
      ["parse", () => ({ kind: "path", path: "manifest.toml" })],
      ["schema", () => ({ kind: "inline", toml: "[plugin]" })],
      ["identity", () => draft({ plugin: { name: "org.test.b" } })],
      ["transport", () => draft({ target: { shelf: "test.b" } })],
      ["drift", () => draft(serving("echo", "other"))],
    ];
    for (const [stage, source] of cases) await refused(reload(await source()), "manifest_invalid", { stage });
    const heard = await listener.heard("plugin_manifest_invalid", cases.length);
    assert.deepEqual(
      heard.map(({ stage }) => stage),
      cases.map(([stage]) => stage),
    );
  });

  await t.test("needs a signature for the new text, and for the class that the plugin has", async () => {
    const toml = toToml({ ...a.manifest, capabilities: { ...a.manifest.capabilities, admin: true } });
    await refused(reload({ kind: "inline", toml }), "not_trusted", { check: "signature" });
    const key = device.trust("weak", { authorisation: { name_prefixes: ["org.*"], max_trust_class: "standard" } });
    await refused(reload(await draft(quicker, { key })), "not_trusted", { check: "trust_class" });
  });

  await t.test("takes the same manifest with other comments under the signature in use", async () => {
    await reload({ kind: "inline", toml: `# A remark.\n${toToml(a.manifest)}` });
    assert.deepEqual(fs.readFileSync(`/proc/${a.pid}/cwd/plugin.mjs`), script);
  });

  await t.test("changes nothing in a dry run, and else the budget with no restart", async () => {
    const source = await draft(quicker);
    assert.equal((await reload(source, true)).to_manifest_version, "1.0.1");
    assert.equal(await versionOf(device, a), "1.0.0");
    const signature_b64 = fs.readFileSync(device.path("draft/manifest.sig"), "base64");
    await reload({ kind: "inline", toml: fs.readFileSync(source.path, "utf8"), signature_b64 });
    await client.request("test.a", "echo");
    assert.deepEqual([a.calls("handle_request")[0].deadline_ms, a.launches], [70, 1]);
    assert.equal((await listener.heard("plugin_manifest_reloaded", 2)).at(-1).to_manifest_version, "1.0.1");
  });

  await t.test("leaves the process its files when copies are cleared", async () => {
    await admin("reload_catalogue");
    assert.deepEqual(fs.readFileSync(`/proc/${a.pid}/cwd/plugin.mjs`), script);
  });

  await t.test("can be gone back to after an upgrade that fails", async () => {
    await reinstall(device, a, version("2.0.0"));
    once(a, "load", () => failure("internal"));
    await refused(admin("reload_plugin", { plugin: a.name }), "start_failed", { rolled_back: true });
    assert.equal(await versionOf(device, a), "1.0.1");
  });

  await t.test("is neither taken nor gone back to once it is revoked", async () => {
    const { digest } = await device.report(a.name);
    device.write("etc/evo/revocations.toml", `[[revoke]]\ndigest = "${digest}"\n`);
    await refused(reload(await draft(quicker)), "not_trusted", { check: "revoked" });
    once(a, "load", () => failure("internal"));
    await refused(admin("reload_plugin", { plugin: a.name }), "start_failed", { rolled_back: false });
    assert.equal(await stateOf(device, a), "refused");
  });
});
