import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { encodeLastKnownGood } from "../../steward/catalogue/sources.ts";
import { bootCatalogue } from "../support/admission.ts";
import { CATALOGUE, Device } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";

const FILE = "opt/evo/catalogue/default.toml";
const LKG = "var/lib/evo/state/catalogue.lkg.toml";
const WITHOUT_B = '[[racks]]\nname = "test"\n[[racks.shelves]]\nname = "b"\ndisabled = true\n';
const failureOf = (device) => bootCatalogue(device).failures.join("\n");

test("a signature outlasts comments, line ends and encoding, and no change of content", (t) => {
  const device = new Device(t);
  const resaved = `\ufeff# Küche\n${CATALOGUE.replaceAll('"', "'")}`.replaceAll("\n", "  # note\r\n");
  device.write(FILE, Buffer.from(resaved, "utf16le"));
  assert.equal(bootCatalogue(device).source, "configured");

  device.configure({ catalogue: { allow_unsigned: true } });
  for (const changed of [CATALOGUE.replace("tests.", "tests!"), `unknown = []\n${CATALOGUE}`]) {
    device.write(FILE, changed);
    assert.match(failureOf(device), /check: signature.*overlay/);
    assert.equal(bootCatalogue(device).catalogue.racks.size, 0);
  }
});

test("a catalogue needs a signature, by a key that may sign catalogues", (t) => {
  const device = new Device(t);
  const key = device.trust("vendor", { authorisation: { name_prefixes: ["*"], max_trust_class: "platform" } });
  device.setCatalogue(CATALOGUE, key);
  assert.match(failureOf(device), /check: key_scope.*catalogues = true/);
  fs.rmSync(device.path(`${FILE}.sig`));
  assert.match(failureOf(device), /check: unsigned.*allow_unsigned/);
  device.configure({ catalogue: { allow_unsigned: true } });
  assert.equal(bootCatalogue(device).source, "configured");
});

test("overlays are read in name order, without editors' leavings", (t) => {
  const device = new Device(t);
  device.write("etc/evo/catalogue.d/20-back.toml", WITHOUT_B.replace("true", "false"));
  device.write("etc/evo/catalogue.d/10-away.toml", WITHOUT_B);
  for (const name of [".#30.toml", "30.toml~", "30.toml.dpkg-old"]) device.write(`etc/evo/catalogue.d/${name}`, "[");
  assert.ok(bootCatalogue(device).catalogue.shelves.has("test.b"));
});

test("the last known good copy passes the same checks", (t) => {
  const device = new Device(t);
  const copy = encodeLastKnownGood(bootCatalogue(device).sources);
  device.write(FILE, "[");
  const sourceWith = (text, floor) => device.write(LKG, text) && bootCatalogue(device, floor).source;
  assert.equal(sourceWith(copy), "lkg");
  assert.equal(sourceWith(copy, 1), "builtin");
  assert.equal(sourceWith(copy.replace("tests.", "tests!")), "builtin");
  assert.equal(sourceWith(CATALOGUE), "builtin");
  assert.equal(sourceWith(copy.slice(0, -20)), "builtin");
  assert.match(failureOf(device), /default.toml:1: .*\n.*lkg.toml: .*damaged/);
});

async function boot(device) {
  const racks = await (await device.embed(new ManualClock())).call("list_racks");
  await device.stop();
  return racks;
}

test("a broken overlay falls back to the catalogue and overlays that last ran", async (t) => {
  const device = new Device(t);
  device.write("etc/evo/catalogue.d/10.toml", WITHOUT_B);
  const before = await boot(device);
  device.write("etc/evo/catalogue.d/10.toml", WITHOUT_B.replace("true", "yes"));
  const client = await device.embed(new ManualClock());
  const { catalogue_source, racks } = await client.call("list_racks");
  assert.deepEqual([catalogue_source, racks], ["lkg", before.racks]);
  assert.deepEqual(
    racks[0].shelves.map(({ name }) => name),
    ["a", "c", "warden"],
  );
  assert.equal((await (await device.listen({ since: 0 })).heard("catalogue_fallback"))[0].source, "lkg");
  assert.match(device.log, /10.toml:5: .*true or false/);
});

test("the revision floor rises only once the required slots run, and falls only when the operator says so", async (t) => {
  const device = new Device(t);
  const required = CATALOGUE.replace('"a"\n', '"a"\nslots = [{ name = "x", admit = ["*"], required = true }]\n');
  const run = async (revision, text = CATALOGUE) => {
    device.setCatalogue(`revision = ${revision}\n${text}`);
    const racks = await boot(device);
    return `${racks.catalogue_source} ${racks.revision}`;
  };
  assert.equal(await run(2), "configured 2");
  assert.equal(await run(3, required), "configured 3");
  assert.equal(await run(1), "lkg 2");
  assert.match(device.log, /has revision 1, and this device has run revision 2.*allow_rollback/);

  await device.cast("a");
  assert.equal(await run(3, required), "configured 3");
  assert.equal(await run(2), "lkg 3");

  device.configure({ catalogue: { allow_rollback: true } });
  assert.equal(await run(1), "configured 1");
  device.configure({});
  assert.equal(await run(1), "configured 1");
});
