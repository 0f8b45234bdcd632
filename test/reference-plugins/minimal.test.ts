import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { Device, toToml } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { ended, pidsIn } from "../support/processes.ts";
import { eventually } from "../support/wait.ts";

const FOREVER = ["sh", "-c", "sleep 600 & echo $$ $! > pids; wait"];
const JOBS = {
  greet: { command: ["sh", "-c", 'echo "hei $STEWARD_SOCKET"'], description: "Says hello." },
  fail: { command: ["sh", "-c", "echo broken >&2; exit 4"] },
  missing: { command: ["/no/such/program"] },
  homeless: { command: ["true"], cwd: "/no/such/folder" },
  slow: { command: ["sleep", "600"], timeout_secs: 0.05 },
  extended: { command: FOREVER, timeout_secs: 3 },
  unextended: { command: ["sleep", "600"], timeout_secs: 3 },
  forever: { command: FOREVER },
};

test("the reference plugins, as steward init lays them out", async (t) => {
  const device = new Device(t, { catalogue: null });
  assert.equal((await device.cli("init", "--root", device.root, "--profile", "minimal")).code, 0);
  const configure = (name, config) => device.write(`etc/evo/plugins.d/steward.${name}.toml`, toToml(config));
  const zone = (number, file, text) => device.write(`sys/class/thermal/thermal_zone${number}/${file}`, `${text}\n`);
  for (const [number, [type, temp]] of [
    ["cpu", 48_600],
    ["cpu", -5200],
    ["wifi", "N/A"],
  ].entries()) {
    zone(number, "type", type);
    zone(number, "temp", temp);
  }
  configure("monitor", { sysfs: device.path("sys"), disks: [device.root, "/no/such/disk"] });
  configure("jobs", { jobs: JOBS });
  // Another plugin's subject, which happens to have an addressing of the jobs plugin's scheme.
  device.write("etc/evo/catalogue.d/60-print.toml", '[[subjects]]\nname = "printout"\n');
  const printer = await device.cast("printer", { target: { shelf: "example.hello" } });
  const clock = new ManualClock();
  await device.embed(clock);
  const client = await device.client();

  const facetsOf = async (scheme, value) => {
    const { canonical_id } = await client.call("resolve_addressing", { addressing: { scheme, value } });
    return canonical_id && (await client.call("project_subject", { canonical_id })).facets;
  };
  const shelf = "system.jobs";
  const run = (job) => client.call("take_custody", { shelf, custody_type: "run", payload: { job } });
  const outcomeOf = (job, status) =>
    eventually(`${job} to be ${status}`, () => facetsOf("job", job).then(({ run }) => run?.status === status && run));
  const ledger = async () => (await client.call("list_active_custodies")).active_custodies;
  const takePids = async () => {
    const file = device.path("var/lib/evo/plugins/steward.jobs/state/pids");
    const pids = await pidsIn(file);
    fs.rmSync(file);
    return pids;
  };
  const crashJobs = async () => {
    process.kill((await device.report("steward.jobs")).pid, "SIGKILL");
    await eventually("the crash", async () => (await device.report("steward.jobs")).state === "restarting");
    await clock.advance(1000);
  };

  await t.test("echo answers with the same bytes", async () => {
    for (const payload_b64 of ["", "/wA=", Buffer.from("[ 1.0 ]").toString("base64")])
      assert.deepEqual(await client.call("request", { shelf: "system.echo", request_type: "echo", payload_b64 }), {
        payload_b64,
      });
  });

  await t.test("the monitor keeps the vital signs as facets, and says what it cannot read", async () => {
    const { temperature, memory, load, disk } = await facetsOf("system", "host");
    assert.deepEqual(temperature, { cpu: 49, thermal_zone1: -5 });
    assert.ok(memory.total_mib > 0 && load.cores > 0);
    assert.deepEqual(Object.keys(disk), [device.root]);
    zone(0, "temp", 71_000);
    zone(1, "temp", "");
    await client.request("system.monitor", "sample");
    assert.deepEqual((await facetsOf("system", "host")).temperature, { cpu: 71 });
    await clock.advance(0);
    const { health_detail } = await eventually("a health report", () =>
      device.report("steward.monitor").then((report) => report.health === "degraded" && report),
    );
    assert.match(health_detail, /\/no\/such\/disk cannot be read \(ENOENT\)/);
  });

  await t.test("a job's custody ends with it, and its outcome and output remain", async () => {
    for (const job of ["greet", "fail", "missing", "homeless", "slow"]) await run(job);
    await outcomeOf("greet", "succeeded");
    assert.equal((await outcomeOf("fail", "failed")).detail, "exited with code 4");
    assert.equal((await outcomeOf("missing", "failed")).detail, "exited with code 127");
    assert.match((await outcomeOf("homeless", "failed")).detail, /\/no\/such\/folder/);
    await outcomeOf("slow", "timed_out");
    await eventually("an empty ledger", async () => (await ledger()).length === 0);
    assert.deepEqual(await client.request(shelf, "output", { job: "greet" }), { output: "hei \n" });
    assert.deepEqual(await client.request(shelf, "output", { job: "fail" }), { output: "broken\n" });
    await assert.rejects(run("rm"), { class: "not_found", subclass: "unknown_job" });
    await assert.rejects(run(7), { subclass: "shape_violation" });
  });

  await t.test("a job runs once at a time, can be extended, and stops with its children on release", async () => {
    const { handle } = await run("extended");
    await client.call("course_correct", { shelf, handle, correction_type: "extend", payload: { secs: 600 } });
    const pids = await takePids();
    await assert.rejects(run("extended"), { subclass: "job_running" });
    // Started later with the same limit, so when this one is out of time, the first would have been.
    await run("unextended");
    await outcomeOf("unextended", "timed_out");
    assert.equal((await client.request(shelf, "list")).find(({ name }) => name === "extended").running, true);
    await client.call("release_custody", { shelf, handle });
    assert.equal((await facetsOf("job", "extended")).run.status, "stopped");
    await ended(...pids);
  });

  await t.test("a crash ends the job and leaves it interrupted; a job no longer configured is forgotten", async () => {
    const announcement = { subject_type: "printout", addressings: [{ scheme: "job", value: "42" }] };
    assert.equal((await printer.send("announce_subject", { announcement })).op, "event_ack");
    await run("forever");
    await outcomeOf("forever", "running");
    const pids = await takePids();
    configure("jobs", { jobs: { forever: JOBS.forever } });
    await crashJobs();
    await ended(...pids);
    await eventually("the restart", async () => (await device.report("steward.jobs")).state === "running");
    assert.equal((await client.request(shelf, "list")).length, 1);
    assert.equal((await facetsOf("job", "forever")).run.status, "interrupted");
    assert.equal((await ledger()).at(-1).state.kind, "aborted");
    assert.equal(await facetsOf("job", "greet"), null);
  });

  await t.test("a fault in the jobs' config is the plugin's last error", async () => {
    configure("jobs", { jobs: { backup: { command: "tar c /" } } });
    await crashJobs();
    const lastError = async () => (await device.report("steward.jobs")).last_error;
    await eventually("the failed load", async () => (await lastError()).includes("load"));
    assert.match(await lastError(), /steward\.jobs\.toml: jobs\.backup\.command must be a list of words/);
  });
});
