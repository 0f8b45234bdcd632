import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { assertRefusal, reportsOf } from "../support/admission.ts";
import { CATALOGUE, Device, manifestOf, WARDEN } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";

const FILES = { "plugin.mjs": "" };
const IN_PROCESS = { transport: { type: "in-process" } };
const STANDARD = { trust: { class: "standard" } };

test("each refusal names its check, cause and remedy, and touches no other plugin", async (t) => {
  const device = new Device(t);
  const refusals = {
    newer: [[{ prerequisites: { evo_min_version: "0.1.13" } }], "prerequisites", /needs evo 0.1.13/, /newer steward/],
    system: [[{ prerequisites: { os_family: "windows" } }], "prerequisites", /"windows"/, /linux/],
    admin: [[STANDARD, { capabilities: { admin: true } }], "trust_class", /admin needs the class privileged/],
    weak: [[STANDARD, IN_PROCESS], "trust_class", /in process needs the class platform/],
    online: [[IN_PROCESS, { prerequisites: { outbound_network: true } }], "transport", /network/, /out of process/],
    secretive: [[IN_PROCESS], "transport", /credentials/, /out of process/],
    wardn: [[], "shelf", /did you mean "test.warden"/, /overlay/],
    future: [[{ target: { shelf: "test.a", shape: 2 } }], "shape", /admits 1/, /shape_supports/],
    warden: [[], "shape", /is for a warden/, /make the plugin a warden/],
    c: [[], "shape", /c.v1.toml:1: /, /shape file/],
    b: [[], "config", /org.test.b.toml:2: .*needs quotes/, /correct the file/],
    rival: [[{ target: { shelf: "test.a" } }], "slot", /taken by org.test.a/],
  };
  device.write("var/lib/evo/plugins/org.test.secretive/credentials/token", "x");
  device.write("etc/evo/plugins.d/org.test.b.toml", "\nport = /dev/ttyUSB0\n");
  device.write("opt/evo/catalogue/schemas/test/c.v1.toml", "[");
  device.write(
    "opt/evo/catalogue/schemas/test/warden.v1.toml",
    'schema_version = 1\nrack = "test"\nshelf = "warden"\nshape = 1\nshape_kind = "warden"',
  );
  await device.install(manifestOf("a"), FILES);
  for (const [name, [patches]] of Object.entries(refusals)) await device.install(manifestOf(name, ...patches), FILES);

  const reports = new Map((await reportsOf(device)).map((report) => [report.name, report]));
  for (const [name, [, ...expected]] of Object.entries(refusals))
    assertRefusal(reports.get(`org.test.${name}`).refusal, ...expected);
  assert.equal(reports.get("org.test.a").slot, "default");
});

test("a faulty manifest is refused at its line, and the others are admitted", async (t) => {
  const device = new Device(t);
  const exec = (path) => [{ transport: { exec: path } }, /:\d+: transport.exec must name a file inside/];
  const faults = [
    [{ plugin: { name: "../up" } }, /:2: plugin.name must be a lower-case dotted name/],
    ...["1.0", "1.0.0-a..b", "99999999999999999999.0.0"].map((version) => [{ plugin: { version } }, /:3: .*semantic/]),
    [{ prerequisites: { evo_min_version: "0.1.0-." } }, /evo_min_version must be a semantic/],
    [{ plugin: { contract: 2 } }, /:4: plugin.contract must be 1/],
    [{ kind: { interaction: "warden" } }, /:10: a warden needs \[capabilities.warden\]/],
    [{ kind: { instance: "factory" } }, /:9: a factory needs/],
    [{ capabilities: { warden: WARDEN.capabilities.warden } }, /needs kind.interaction = "warden"/],
    [{ files: { "a/../../b": `sha256:${"0".repeat(64)}` } }, /not a plain path/],
    ...["/bin/true", "../x", "a/../../x", "state/x", "./credentials/x", ".git/x", "."].map(exec),
  ];
  for (const [index, [patch]] of faults.entries())
    await device.install(manifestOf("b", patch), FILES, { key: null, folder: `opt/evo/plugins/bad${index}` });
  await device.install(manifestOf("a"), FILES);
  const reports = new Map((await reportsOf(device)).map((report) => [report.name, report]));
  for (const [index, [, cause]] of faults.entries())
    assertRefusal(reports.get(`bad${index}`).refusal, "manifest", cause);
  assert.equal(reports.get("org.test.a").slot, "default");
});

test("bundles are found in a root or one folder down, and never in a plugin's data", async (t) => {
  const device = new Device(t);
  const folders = ["a", "vendor/b", "too/far/down", "a/inner", ".hidden", "x.y/state", "x.y/credentials", "state/z"];
  for (const [index, folder] of folders.entries())
    await device.install(manifestOf(`n${index}`), FILES, { folder: `var/lib/evo/plugins/${folder}` });
  device.write("var/lib/evo/plugins/README", "");
  fs.symlinkSync("loop", device.path("var/lib/evo/plugins/loop"));
  assert.deepEqual(
    (await reportsOf(device)).map(({ name }) => name),
    ["org.test.n0", "org.test.n1"],
  );
});

test("a later root wins a name, and within a root the newer version", async (t) => {
  const device = new Device(t);
  const versions = {
    "opt/evo/plugins/a": "2.0.0",
    "var/lib/evo/plugins/a": "1.9.0",
    "var/lib/evo/plugins/b": "1.10.0",
  };
  for (const [folder, version] of Object.entries(versions))
    await device.install(manifestOf("a", { plugin: { version } }), FILES, { folder });
  assert.deepEqual(
    (await reportsOf(device)).map(({ version, state }) => `${version} ${state}`),
    ["2.0.0 shadowed", "1.9.0 shadowed", "1.10.0 stopped"],
  );
});

test("project_rack says why each slot is empty, and names plugins only to who may resolve them", async (t) => {
  const names = ["runs", "vacant", "unsigned", "idle", "weak", "parked", "off"];
  const more = { weak: ', min_trust = "platform"', off: ", disabled = true" };
  const slots = names.map((name) => `{ name = "${name}", admit = ["org.test.${name}"]${more[name] ?? ""} }`);
  const device = new Device(t, { catalogue: CATALOGUE.replace('"a"\n', `"a"\nslots = [${slots}]\n`) });
  const onShelf = { target: { shelf: "test.a" } };
  await device.cast("runs", onShelf);
  await device.install(manifestOf("unsigned", onShelf), FILES, { key: null });
  await device.install(manifestOf("idle", onShelf, { lifecycle: { autostart: false } }), FILES);
  await device.install(manifestOf("weak", onShelf, STANDARD), FILES);
  await device.install(manifestOf("parked", onShelf, { lifecycle: { restart_on_crash: false } }), FILES);
  const anyone = await device.embed(new ManualClock());
  const reasonsFor = async (client) => {
    const [shelf] = (await client.call("project_rack", { rack: "test" })).shelves;
    assert.equal(shelf.occupant.plugin, "org.test.runs");
    return shelf.slots.slice(1).map(({ empty }) => `${empty.kind}: ${empty.detail}`);
  };
  assert.deepEqual(await reasonsFor(anyone), [
    "vacant: no plugin is installed for it",
    "refused: a plugin was refused: it is not signed",
    "down: a plugin is installed, and not enabled",
    "refused: a plugin was refused: its trust class is too weak",
    "down: a plugin is parked",
    "disabled: the slot is disabled",
  ]);
  const named = await reasonsFor(await device.raw("resolve_claimants"));
  assert.deepEqual(
    named.flatMap((reason) => /org\.test\.(\w+)/.exec(reason)?.[1] ?? []),
    names.slice(1, -1),
  );
  const skipped = await (await device.listen({ since: 0 })).heard("plugin_admission_skipped", 2);
  assert.doesNotMatch(JSON.stringify(skipped), /org\.test/);
});
