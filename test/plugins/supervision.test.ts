import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { failure, NEVER } from "../support/actor.ts";
import { Device } from "../support/device.ts";
import { framed } from "../support/frames.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { catalogueOf, installShell, logLines, NO_RESTART, reaches, subclassOf } from "../support/plugins.ts";
import { isAlive } from "../support/processes.ts";
import { eventually } from "../support/wait.ts";

const ask = (client, name, request_type = "echo") =>
  client.call("request", { shelf: `test.${name}`, request_type, payload: "hi" });

test("the handshake", async (t) => {
  const names = ["good", "codec", "name", "version", "drift", "early", "unloadable", "config"];
  const device = new Device(t, { catalogue: catalogueOf(names) });
  const plugins = {};
  for (const name of names) plugins[name] = await device.cast(name, NO_RESTART);
  const describing = (plugin, change) => {
    const { description } = structuredClone(plugin.answers.describe());
    change(description);
    plugin.answers.describe = () => ({ description });
  };
  device.write("etc/evo/plugins.d/org.test.good.toml", 'port = 7\nratio = 0.5\n[room]\nnames = ["Kjøkken"]\n');
  device.write("etc/evo/plugins.d/org.test.config.toml", 'port = 7\npassword = "hunter2" hunter2\n');
  plugins.good.answers.load = async () => void (await plugins.good.create("lamp", "early"));
  plugins.codec.answers.hello = () => ({ op: "hello_ack", feature: 1, codec: "cbor" });
  plugins.name.answers.hello = () => ({ op: "hello_ack", feature: 1, codec: "json", plugin: "org.test.good" });
  plugins.early.answers.hello = () => plugins.early.announce("lamp", "too-early");
  plugins.unloadable.answers.load = () => failure("misconfiguration");
  describing(plugins.version, ({ identity }) => Object.assign(identity, { version: "2.0.0" }));
  describing(plugins.drift, (it) => Object.assign(it.runtime_capabilities, { request_types: ["echo", "fail", "x"] }));
  const client = await device.embed(new ManualClock());
  const reportOn = (name) => device.report(`org.test.${name}`);

  await t.test("goes hello, describe, load, and gives the plugin its config and private folders", async () => {
    const [hello, describe, load] = plugins.good.heard;
    assert.deepEqual(hello, { op: "hello", feature_min: 1, feature_max: 1, codecs: ["json"] });
    assert.deepEqual([describe.op, load.op], ["describe", "load"]);
    assert.deepEqual(load.config, { port: 7, ratio: 0.5, room: { names: ["Kjøkken"] } });
    assert.equal(load.state_dir, device.path("var/lib/evo/plugins/org.test.good/state"));
    for (const folder of [load.state_dir, load.credentials_dir]) assert.equal(fs.statSync(folder).mode & 0o777, 0o700);
    assert.deepEqual(plugins.unloadable.calls("load")[0].config, {});
    assert.deepEqual(await ask(client, "good"), { payload: "hi" });
  });

  await t.test("ends a plugin that breaks it, and says how", async () => {
    const causes = {
      codec: /"cbor", which were not offered/,
      name: /another plugin's name/,
      early: /announce_subject before the handshake ended/,
      unloadable: /failed to load: as the test asked/,
    };
    for (const [name, cause] of Object.entries(causes)) {
      assert.match((await reaches(device, name, { state: "parked" })).last_error, cause);
      assert.equal(isAlive(plugins[name].pid), false);
      assert.equal(subclassOf(await ask(client, name)), "plugin_down");
    }
    assert.equal((await client.call("list_subjects")).subjects.length, 1);
  });

  await t.test("refuses a plugin that is not what its manifest says, before it is loaded", async () => {
    assert.match((await reportOn("version")).refusal.cause, /version is 2.0.0, and the manifest says 1.0.0/);
    assert.match((await reportOn("drift")).refusal.cause, /declares hang, note, .* offers x,/);
    assert.deepEqual([...plugins.version.calls("load"), ...plugins.drift.calls("load")], []);
    const [drift] = await (await device.listen({ since: 0 })).heard("plugin_manifest_drift");
    assert.deepEqual(
      [drift.missing_in_implementation, drift.missing_in_manifest, drift.admitted],
      [["hang", "note"], ["x"], false],
    );
  });

  await t.test("is never begun with a malformed config, whose text is not repeated", async () => {
    const report = await reportOn("config");
    assert.match(report.refusal.cause, /org\.test\.config\.toml:2/);
    assert.equal(plugins.config.launches, 0);
    assert.doesNotMatch(JSON.stringify(report) + device.log, /hunter2/);
  });
});

test("a plugin that fails at every start backs off, and is parked with its last error; others run", async (t) => {
  const device = new Device(t);
  await installShell(device, "a", "echo starting >&2; echo 'Error: no such stick' >&2; exit 3", {
    lifecycle: { restart_budget: 3 },
  });
  await device.cast("b");
  const clock = new ManualClock();
  const client = await device.embed(clock);
  const waits = () => logLines(device).flatMap((line) => line.wait_ms ?? []);
  for (const [restarts, waitMs] of [250, 500, 1000].entries()) {
    await eventually("the back-off", () => waits().length > restarts);
    await clock.advance(waitMs - 1);
    assert.equal((await device.report("org.test.a")).restarts, restarts);
    await clock.advance(1);
  }
  const { last_error } = await reaches(device, "a", { state: "parked", restarts: 3 });
  assert.equal(last_error, "exited with code 3: Error: no such stick");
  assert.deepEqual((await ask(client, "a")).error.details, { subclass: "plugin_down", state: "parked" });
  assert.deepEqual(await ask(client, "b"), { payload: "hi" });
});

test("a crash fails the calls in flight, later ones wait for the restart, and the budget is per hour", async (t) => {
  const device = new Device(t, { settings: { plugins: { health_interval_ms: 86_400_000 } } });
  const plugin = await device.cast("a", { lifecycle: { restart_budget: 1 } });
  const clock = new ManualClock();
  const client = await device.embed(clock);
  const cutOff = ask(client, "a", "hang");
  await plugin.called("handle_request");
  plugin.crash();
  assert.equal((await cutOff).error.class, "unavailable");
  assert.equal((await reaches(device, "a", { state: "restarting" })).last_error, "was killed by SIGKILL");
  const waiting = ask(client, "a");
  await clock.advance(250);
  assert.deepEqual(await waiting, { payload: "hi" });
  assert.equal(plugin.calls("handle_request").length, 2);

  await clock.advance(1);
  await reaches(device, "a", { health: "healthy" });
  await clock.advance(3_600_000);
  plugin.crash();
  await reaches(device, "a", { state: "restarting" });
  await clock.advance(250);
  await reaches(device, "a", { state: "running", restarts: 2 });
  plugin.crash();
  await reaches(device, "a", { state: "parked" });
});

test("a plugin that never listens, or never loads, is ended at the time-out and holds up no other", async (t) => {
  const device = new Device(t, { settings: { plugins: { start_timeout_ms: 5000 } } });
  await installShell(device, "a", "exec sleep 600", NO_RESTART);
  const stuck = await device.cast("b", NO_RESTART);
  stuck.answers.load = () => NEVER;
  await device.cast("c");
  const clock = new ManualClock();
  const settled = device.embed(clock);
  await stuck.called("load");
  assert.deepEqual(await ask(await eventually("the socket", () => device.raw().catch(() => {})), "c"), {
    payload: "hi",
  });
  const { pid } = await eventually("a process", () => device.report("org.test.a").then((it) => it.pid && it));
  await clock.advance(5000);
  await settled;
  assert.match((await device.report("org.test.a")).last_error, /did not listen on its socket within 5000 ms/);
  assert.match((await device.report("org.test.b")).last_error, /did not answer load within 5000 ms/);
  assert.deepEqual([pid, stuck.pid].filter(isAlive), []);
});

test("an unhealthy plugin is left running; one that stops answering is ended", async (t) => {
  const device = new Device(t, { settings: { plugins: { health_interval_ms: 60_000 } } });
  const plugin = await device.cast("a", NO_RESTART);
  const checks = [{ name: "stick", status: "unhealthy", message: "unplugged" }];
  plugin.answers.health_check = () => ({ report: { status: "unhealthy", checks } });
  const clock = new ManualClock();
  const client = await device.embed(clock);
  const listener = await device.listen();
  await clock.advance(0);
  await reaches(device, "a", { state: "running", health: "unhealthy", health_detail: "unplugged" });
  assert.deepEqual(await ask(client, "a"), { payload: "hi" });

  plugin.answers.health_check = () => ({ report: { status: "healthy" } });
  await clock.advance(60_000);
  assert.deepEqual(
    (await listener.heard("plugin_health_changed", 2)).map(({ health }) => health),
    ["unhealthy", "healthy"],
  );

  plugin.answers.health_check = () => NEVER;
  for (const miss of [1, 2, 3]) {
    assert.equal((await device.report("org.test.a")).state, "running");
    await clock.advance(60_000);
    await plugin.called("health_check", 2 + miss);
    await clock.advance(20_000);
  }
  assert.match((await reaches(device, "a", { state: "parked" })).last_error, /3 health checks in a row/);
});

test("a plugin that misbehaves on the wire", async (t) => {
  const garbage = {
    text: [Buffer.from("Listening on port 80\n"), /a frame holds 1 to/],
    deep: [framed(Buffer.from("[".repeat(10_000))), /nested more than/],
    bare: [framed({ op: "report_state" }), /needs op and cid/],
  };
  const device = new Device(t, { catalogue: catalogueOf(["a", "b", ...Object.keys(garbage)]) });
  const plugins = {};
  for (const name of ["a", "b", ...Object.keys(garbage)]) plugins[name] = await device.cast(name, NO_RESTART);
  const clock = new ManualClock();
  const client = await device.embed(clock);

  await t.test("is ended for garbage", async () => {
    for (const [name, [bytes, cause]] of Object.entries(garbage)) {
      plugins[name].write(bytes);
      assert.match((await reaches(device, name, { state: "parked" })).last_error, cause);
    }
  });

  await t.test("gets an error for a frame that it can be told about", async () => {
    assert.match((await plugins.a.send("anounce_subject")).message, /announce_subject/);
    assert.equal((await plugins.a.send("announce_subject", { announcement: 7 })).class, "protocol_violation");
    plugins.a.write(framed({ op: "handle_request_response", v: 1, cid: 999, plugin: plugins.a.name }));
    assert.deepEqual(await ask(client, "a"), { payload: "hi" });
  });

  await t.test("has a flood of frames answered in full, while others are served", async () => {
    const flood = Promise.all(Array.from({ length: LIMITS.callsFromPlugin + 1000 }, () => plugins.a.emit("tick")));
    assert.deepEqual(await ask(client, "b"), { payload: "hi" });
    assert.ok((await flood).every(({ op }) => op === "emit_plugin_event_response"));
  });

  await t.test("fails only the call that it answers wrongly", async () => {
    plugins.a.answers.handle_request = () => ({ payload: 7 });
    assert.equal(subclassOf(await ask(client, "a")), "invalid_answer");
    assert.equal((await device.report("org.test.a")).state, "running");
  });

  await t.test("is ended at the time-out when it ignores unload", async () => {
    plugins.b.answers.unload = () => NEVER;
    const stopped = device.stop();
    await plugins.b.called("unload");
    assert.ok(isAlive(plugins.b.pid));
    await clock.advance(5000);
    await stopped;
    assert.equal(isAlive(plugins.b.pid), false);
    assert.match(device.log, /did not unload cleanly/);
  });
});
