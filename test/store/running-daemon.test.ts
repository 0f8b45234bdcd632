import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { test } from "node:test";
import { Device } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { needsProgram } from "../support/needs.ts";
import { acked, subclassOf } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

function needsAttaching() {
  const scope = "/proc/sys/kernel/yama/ptrace_scope";
  const limit = fs.existsSync(scope) ? Number(fs.readFileSync(scope, "utf8")) : 0;
  return needsProgram("strace") || (limit > (process.getuid() === 0 ? 2 : 0) && "needs strace to be allowed to attach");
}

/** Tampers with the daemon's syncs until `release`, which also lets a delayed one go on. */
async function tamper(t, device, how) {
  const calls = "fsync,fdatasync";
  const strace = spawn("strace", ["-fy", `-p${device.daemon.pid}`, `-etrace=${calls}`, `-einject=${calls}:${how}`]);
  const exited = once(strace, "exit");
  let output = "";
  strace.stderr.on("data", (text) => (output += text));
  const release = () => strace.kill("SIGKILL") && exited;
  t.after(release);
  await eventually("strace to attach", () => /attached/.test(output));
  return { release, syncing: () => eventually("a sync of the log", () => /sync\(\d+<.*evo\.db-wal>/.test(output)) };
}

test("a running daemon's database", async (t) => {
  const skip = needsAttaching();
  const device = new Device(t);
  const plugin = await device.cast("a");
  let client = await device.start();
  const canonical_id = await plugin.create("lamp", "desk", { state: "old" });
  const state = async () => (await client.call("project_subject", { canonical_id })).facets.state;

  await t.test("a second daemon on the root is refused, and harms nothing", async () => {
    const { code, stderr } = await device.cli("run");
    assert.notEqual(code, 0);
    assert.match(stderr, /evo\.db: another steward is running/);
    await acked(plugin.emit("still works"));
    const { facets } = await (await device.raw()).call("project_subject", { canonical_id });
    assert.deepEqual([facets, plugin.launches], [{ state: "old" }, 1]);
  });

  await t.test("a write that the kernel refuses changes nothing", { skip: needsProgram("prlimit") }, async () => {
    const limitFiles = (bytes) => execFileSync("prlimit", [`--pid=${device.daemon.pid}`, `--fsize=${bytes}:`]);
    limitFiles(4096);
    assert.equal(subclassOf(await plugin.setState("desk", "refused")), "store_failed");
    assert.equal(await state(), "old");
    limitFiles("unlimited");
    await acked(plugin.emit("works again"));
  });

  await t.test(
    "a slow sync stalls no request that writes nothing, and nothing is told before it",
    { skip },
    async (t) => {
      const listener = await device.listen();
      const { release, syncing } = await tamper(t, device, "delay_enter=200s");
      let answered = false;
      const writing = plugin.setState("desk", "new").finally(() => (answered = true));
      await syncing();

      // The echo follows any acknowledgement down the plugin's own socket.
      assert.equal((await client.call("request", { shelf: "test.a", request_type: "echo", payload: 1 })).payload, 1);
      assert.equal(await state(), "old");
      const replaying = await device.listen({ since: 0 });
      await replaying.heard("subject_announced");
      assert.equal(answered, false);
      for (const each of [listener, replaying]) assert.deepEqual(each.happenings("subject_state_changed"), []);

      await release();
      await acked(writing);
      assert.equal(await state(), "new");
      for (const each of [listener, replaying]) await each.heard("subject_state_changed");
    },
  );

  await t.test("a change refused for a failed sync does not come back after kill -9", { skip }, async (t) => {
    const { release } = await tamper(t, device, "error=EIO");
    assert.equal(subclassOf(await plugin.setState("desk", "refused")), "store_failed");
    assert.equal(await state(), "new");
    await release();
    await device.stop("SIGKILL");
    client = await device.embed(new ManualClock());
    assert.equal(await state(), "new");
  });

  await t.test("no daemon starts once it is cut to nothing, and its write-ahead log is kept", async () => {
    await device.stop("SIGKILL");
    const file = device.path("var/lib/evo/state/evo.db");
    fs.truncateSync(file);
    fs.writeFileSync(`${file}-wal`, "the last commits");
    const { code, stderr } = await device.cli("run");
    assert.notEqual(code, 0);
    assert.ok(stderr.includes(`${file}: the database is cut short`), stderr);
    assert.equal(fs.readFileSync(`${file}-wal`, "utf8"), "the last commits");
  });
});
