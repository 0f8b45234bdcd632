import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { extract } from "tar";
import { reportsOf } from "../support/admission.ts";
import { runCommand } from "../support/commands.ts";
import { Device } from "../support/device.ts";
import { needsPeer, needsShared, SHARED } from "../support/needs.ts";
import { eventually } from "../support/wait.ts";

const NAMES = ["org.evo.example.echo", "org.evo.example.factory"];
const TARGET = { x64: "x86_64-unknown-linux-gnu", arm64: "aarch64-unknown-linux-gnu" }[process.arch];
const CATALOGUE = `schema_version = 1
[[racks]]
name = "example"
family = "domain"
charter = "For evo's examples."
shelves = [{ name = "echo", shape = 1 }, { name = "factory", shape = 1 }]
`;
const skip = needsPeer("EVO_ARTEFACTS") || needsShared("data/evo/signed") || (!TARGET && "needs x64 or arm64");

test("evo's published bundles", { skip }, async (t) => {
  const device = new Device(t, { catalogue: CATALOGUE });
  const root = device.path("opt/evo/plugins");
  fs.mkdirSync(root);
  for (const name of NAMES) {
    const folder = path.join(process.env.EVO_ARTEFACTS, "bundles", name, TARGET);
    const archive = fs.readdirSync(folder).find((file) => file.endsWith(".tar.gz"));
    await extract({ file: path.join(folder, archive), cwd: root });
  }
  const checks = async () => (await reportsOf(device)).map(({ refusal }) => refusal?.check);

  await t.test("are admitted under their published key only", async () => {
    assert.deepEqual(await checks(), ["signature", "signature"]);
    const added = await runCommand(
      device,
      "key",
      "add",
      path.join(SHARED, "data/evo/signed/evo-core-release-signing-public.pem"),
    );
    assert.equal(added.code, 0, added.stderr);
    assert.deepEqual(await checks(), [undefined, undefined]);
  });

  const client = await device.start();

  await t.test("echo answers", async () => {
    const payload_b64 = Buffer.from([0, 255, 10, 200]).toString("base64");
    const answer = await client.call("request", { shelf: "example.echo", request_type: "echo", payload_b64 });
    assert.deepEqual(answer, { payload_b64 });
  });

  await t.test("the factory's instances are subjects, and answer", async () => {
    const subjects = await eventually("the instances", async () => {
      const page = await client.call("list_subjects");
      return page.subjects.length > 1 && page.subjects;
    });
    for (const { subject_type, addressings } of subjects) {
      const [plugin, instance_id] = addressings[0].value.split("/");
      assert.deepEqual(
        [subject_type, addressings[0].scheme, plugin],
        ["example.factory", "evo-factory-instance", NAMES[1]],
      );
      const request = { shelf: "example.factory", request_type: "echo", instance_id, payload_b64: btoa("hi") };
      assert.match(atob((await client.call("request", request)).payload_b64), /hi/);
    }
  });

  await t.test("one changed byte refuses either", async () => {
    await device.stop();
    const places = {
      "plugin.bin": (bytes) => bytes.length - 1,
      "manifest.sig": () => 0,
      "manifest.toml": (bytes) => bytes.indexOf("max_memory_mb = 16") + "max_memory_mb = 1".length,
    };
    for (const [file, placeIn] of Object.entries(places)) {
      const flip = (name) => {
        const bytes = fs.readFileSync(path.join(root, name, file));
        bytes[placeIn(bytes)] ^= 1;
        fs.writeFileSync(path.join(root, name, file), bytes);
      };
      NAMES.forEach(flip);
      assert.deepEqual(await checks(), ["signature", "signature"], file);
      NAMES.forEach(flip);
    }
  });
});
