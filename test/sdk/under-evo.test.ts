import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import path from "node:path";
import { test } from "node:test";
import { inPackage } from "../../steward/config/package.ts";
import { Device, manifestOf, WARDEN } from "../support/device.ts";
import { fromBase64, toBase64 } from "../support/frames.ts";
import { needsPeer } from "../support/needs.ts";
import { serving } from "../support/plugins.ts";
import { eventually } from "../support/wait.ts";

const program = (definition) => ({
  "plugin.mjs": `#!${process.execPath}
import { definePlugin } from ${JSON.stringify(inPackage("dist/sdk.js"))};
definePlugin({ version: "1.0.0", ${definition} }).serve();\n`,
});
const RESPONDENT = `requests: { double: (number) => 2 * number },
  load: (context) => context.announce({ type: "lamp", addressings: [{ scheme: "test", value: "1" }] })`;
const HOLDER = `verbs: ["set"], custodies: { play: (_, custody) => ({ corrections: { set: custody.report } }) }`;

test("plugins written with the SDK run under evo itself", { skip: needsPeer("EVO_CORE") }, async (t) => {
  const device = new Device();
  const inRoot = (paths) => Object.fromEntries(Object.entries(paths).map(([key, file]) => [key, device.path(file)]));
  device.configure({
    steward: { socket_path: device.socket },
    catalogue: inRoot({ path: "opt/evo/catalogue/default.toml", lkg_path: "state/lkg.toml" }),
    persistence: inRoot({ path: "state/evo.db" }),
    plugins: {
      search_roots: [device.path("opt/evo/plugins")],
      ...inRoot({ plugin_data_root: "data", runtime_dir: "var/run/evo", config_dir: "none", trust_dir_opt: "none" }),
      ...inRoot({ trust_dir_etc: "trust", revocations_path: "none.toml" }),
    },
  });
  for (const folder of ["state", "var/run/evo", "data", "none"]) device.write(`${folder}/.keep`, "");
  const key = device.trust(
    "evo",
    { authorisation: { name_prefixes: ["org.test.*"], max_trust_class: "platform" } },
    "trust",
  );
  await device.install(manifestOf("a", serving("double")), program(RESPONDENT), { key });
  const verbs = { capabilities: { warden: { course_correct_verbs: ["set"] } } };
  await device.install(manifestOf("warden", WARDEN, verbs), program(HOLDER), { key });

  const binary = path.join(process.env.EVO_CORE, "target/release/evo");
  const evo = spawn(binary, ["--config", device.path("etc/evo/evo.toml")], { detached: true });
  const exited = once(evo, "exit");
  t.after(async () => {
    if (evo.exitCode === null) process.kill(-evo.pid, "SIGKILL");
    await exited;
    await device.dispose();
  });
  for (const output of [evo.stdout, evo.stderr]) output.on("data", (text) => (device.log += text));
  const client = await eventually("evo", () => {
    assert.equal(evo.exitCode, null, device.log);
    return device.raw().catch(() => undefined);
  });
  assert.equal((await client.call("list_plugins")).plugins.length, 2, device.log);

  const payload_b64 = toBase64(21);
  const answer = await client.call("request", { shelf: "test.a", request_type: "double", payload_b64 });
  assert.equal(fromBase64(answer.payload_b64), 42);
  assert.equal((await client.call("list_subjects")).subjects[0].subject_type, "lamp");
  const shelf = "test.warden";
  const { handle } = await client.call("take_custody", { shelf, custody_type: "play", payload_b64 });
  await client.call("course_correct", { shelf, handle, correction_type: "set", payload_b64 });
  assert.equal((await client.call("list_active_custodies")).active_custodies[0].last_state.payload_b64, payload_b64);
  assert.equal((await client.call("release_custody", { shelf, handle })).released, true);
});
