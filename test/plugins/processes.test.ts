import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { spawnTethered } from "../../steward/plugins/tether.ts";
import { Device, manifestOf } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { needsRoot } from "../support/needs.ts";
import { IN_PROCESS, installSdk, installShell, NO_RESTART, reaches, serving } from "../support/plugins.ts";
import { ended, isAlive, pidsIn } from "../support/processes.ts";

const stateOf = (device, name, file = "") => device.path(`var/lib/evo/plugins/org.test.${name}/state`, file);
const STUBBORN = `trap '' TERM HUP; sleep 600 & echo $$ $! > "$HOME/pids"; wait`;

for (const signal of ["SIGTERM", "SIGKILL"]) {
  test(`no child or grandchild outlives the daemon after ${signal}, or sees its environment`, async (t) => {
    const pass_environment = { "org.test.a": ["PROXY"], "org.test.b": ["CLOUD_TOKEN"] };
    const device = new Device(t, { settings: { plugins: { pass_environment } } });
    await installShell(device, "a", `env > "$HOME/env"; ${STUBBORN}`);
    const source = `import { spawn } from "node:child_process";
      const plugin = definePlugin({ requests: { fork: () => [process.pid, spawn("sleep", ["600"]).pid] } });`;
    await installSdk(device, "b", source, serving("fork"));
    const client = await device.start({
      settle: false,
      wrapper: ["env", "CLOUD_TOKEN=hunter2", "TZ=Europe/Oslo", "PROXY=on"],
    });
    const { payload } = await client.call("request", { shelf: "test.b", request_type: "fork", payload: null });
    const pids = [...(await pidsIn(stateOf(device, "a", "pids"))), ...payload];
    assert.equal(pids.filter(isAlive).length, 4);
    const environment = fs.readFileSync(stateOf(device, "a", "env"), "utf8");
    assert.match(environment, /^PROXY=on$/m);
    assert.doesNotMatch(environment, /hunter2|NODE_/);
    assert.match(environment, /^TZ=Europe\/Oslo$/m);

    await device.stop(signal);
    await ended(...pids);
    if (signal === "SIGKILL") return;
    assert.equal(device.daemon.exitCode, 0);
    assert.deepEqual(fs.readdirSync(device.path("var/run/evo"), { recursive: true }), ["plugins"]);
  });
}

test("what a tethered process leaves behind ends with it, whatever it signals to its own group", async (t) => {
  const file = new Device(t).path("pids");
  const signals = ["TERM", "INT", "HUP", "QUIT", "USR1", "USR2", "ALRM", "PIPE"];
  const script = `trap '' ${signals.join(" ")}; sleep 600 & echo $! > ${file}; ${signals.map((name) => `kill -${name} 0`).join("; ")}`;
  assert.equal(await spawnTethered("sh", ["-c", script]).ended, "exited with code 0");
  const [pid] = await pidsIn(file);
  t.after(() => isAlive(pid) && process.kill(pid, "SIGKILL"));
  await ended(pid);
});

test("a working folder that is missing is named", async () => {
  assert.match(await spawnTethered("true", [], { cwd: "/no/such/folder" }).ended, /\/no\/such\/folder/);
});

test("code that cannot be started says why", async (t) => {
  const device = new Device(t);
  await device.install(manifestOf("a", NO_RESTART, { transport: { exec: "plugin" } }), { plugin: "#!/no/such/sh\n" });
  await device.install(manifestOf("b", NO_RESTART), { "plugin.mjs": 'throw new TypeError("no stick");' });
  await device.install(manifestOf("c", IN_PROCESS), { "plugin.mjs": "export default 7;" });
  await device.install(manifestOf("warden", IN_PROCESS, NO_RESTART), { "plugin.mjs": 'throw new Error("at import");' });
  await device.embed(new ManualClock());
  assert.match((await reaches(device, "a", { state: "parked" })).last_error, /^exited with code 12[67]: /);
  assert.equal((await device.report("org.test.b")).last_error, "exited with code 1: TypeError: no stick");
  assert.match((await device.report("org.test.c")).refusal.cause, /default export is not a plugin/);
  assert.equal((await device.report("org.test.warden")).last_error, "at import");
});

test("a plugin runs under a root too deep for its sockets, and leaves none behind", async (t) => {
  const device = new Device(t);
  device.configure({ plugins: { runtime_dir: device.path("d".repeat(100)) } });
  const plugin = await device.cast("a");
  const client = await device.embed(new ManualClock());
  assert.deepEqual(await client.call("request", { shelf: "test.a", request_type: "echo", payload: 1 }), { payload: 1 });
  const folder = path.dirname(plugin.calls("load")[0].client_socket);
  assert.equal(fs.statSync(folder).mode & 0o777, 0o700);
  await device.stop();
  assert.equal(fs.existsSync(folder), false);
});

test("each class runs under its own ids, with the files that it had before", { skip: needsRoot() }, async (t) => {
  const security = { enable: true, uid: { standard: 61_001, sandbox: 61_002 }, gid: { sandbox: 61_003 } };
  const device = new Device(t, { settings: { plugins: { security } } });
  const tell = `echo $(id -u) $(id -G) >> "$HOME/old/ids"; test -w "$STEWARD_SOCKET"`;
  for (const [name, trustClass] of Object.entries({ a: "standard", b: "sandbox", c: "platform" })) {
    await installShell(device, name, tell, NO_RESTART, { trust: { class: trustClass } });
    device.write(path.relative(device.root, stateOf(device, name, "old/ids")), "");
  }
  const outside = device.write("outside/file", "");
  fs.symlinkSync(path.dirname(outside), stateOf(device, "a", "link"));
  fs.linkSync(outside, stateOf(device, "a", "hard-link"));
  await device.embed(new ManualClock());

  const idsOf = (name) => fs.readFileSync(stateOf(device, name, "old/ids"), "utf8").trim();
  assert.deepEqual([idsOf("a"), idsOf("b"), idsOf("c").split(" ")[0]], ["61001 61001", "61002 61003", "0"]);
  assert.equal((await device.report("org.test.a")).last_error, "exited with code 0");
  assert.deepEqual([fs.statSync(outside).uid, fs.statSync(path.dirname(outside)).uid], [0, 0]);
});
