import assert from "node:assert/strict";
import crypto from "node:crypto";
import fs from "node:fs";
import { test } from "node:test";
import { TomlDocument } from "../../steward/config/toml.ts";
import { catalogueMessage } from "../../steward/trust/catalogue-signature.ts";
import { Device } from "../support/device.ts";
import { administer, refused, stateOf } from "../support/lifecycle.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { catalogueOf, reaches } from "../support/plugins.ts";

const revised = (revision, names, more) => `revision = ${revision}\n${catalogueOf(names, more)}`;
const sign = (toml, key) => crypto.sign(null, catalogueMessage(new TomlDocument("catalogue", toml)), key);
const inline = (toml, key) => ({ kind: "inline", toml, signature_b64: key && sign(toml, key).toString("base64") });

async function shelvesOf(client) {
  return (await client.call("project_rack", { rack: "test" })).shelves.map(({ name }) => name).join(" ");
}

test("a catalogue reload", async (t) => {
  const device = new Device(t, { catalogue: revised(2, ["a"]) });
  const [a, b] = [await device.cast("a"), await device.cast("b")];
  const clock = new ManualClock();
  const { client, admin } = await administer(device, clock);
  const listener = await device.listen();
  const reload = (source, dry_run) => admin("reload_catalogue", { source, dry_run });
  const next = revised(3, ["a", "b"]);

  await t.test("passes the checks of a boot", async () => {
    const authorisation = { name_prefixes: ["org.*"], max_trust_class: "platform" };
    const forPlugins = device.trust("plugins", { authorisation });
    const revoked = device.trust("revoked", { authorisation: { ...authorisation, catalogues: true } });
    const raw = Buffer.from(revoked.export({ format: "jwk" }).x, "base64url");
    const fingerprint = crypto.createHash("sha256").update(raw).digest("hex");
    device.write("etc/evo/revocations.toml", `[[revoke]]\nkey_fingerprint = "sha256:${fingerprint}"\n`);
    await refused(reload(inline(next)), "not_trusted", { check: "signature" });
    await refused(reload(inline(next, forPlugins)), "not_trusted", { check: "key_scope" });
    await refused(reload(inline(next, revoked)), "not_trusted", { check: "revoked" });
    await refused(reload(inline(revised(1, ["a", "b"]), device.key)), "not_trusted", { check: "revision" });
    await refused(reload({ kind: "path", path: device.write("bare.toml", next) }), "not_trusted", {
      check: "unsigned",
    });
    for (const path of ["next.toml", device.path("absent.toml"), device.root])
      await refused(reload({ kind: "path", path }), "catalogue_invalid");
    await refused(reload(inline("schema_version = ")), "catalogue_invalid");
    await listener.heard("catalogue_invalid", 9);
    assert.equal(await shelvesOf(client), "a");
  });

  await t.test("changes nothing in a dry run", async () => {
    const { revision, dry_run } = await reload(inline(next, device.key), true);
    assert.deepEqual([revision, dry_run, await shelvesOf(client), b.launches], [3, true, "a", 0]);
    assert.equal((await reload()).revision, 2);
  });

  await t.test("starts the plugins that now have a place, and restarts no other", async () => {
    device.write("next.toml.sig", sign(next, device.key));
    await reload({ kind: "path", path: device.write("next.toml", next) });
    assert.deepEqual([await client.request("test.b", "echo", 1), a.launches], [1, 1]);
    await refused(reload(), "not_trusted", { check: "revision" });
  });

  await t.test("reads the configured file and the overlays afresh", async () => {
    device.setCatalogue(revised(4, ["a", "b"]));
    const overlay = device.write("etc/evo/catalogue.d/1.toml", '[[racks]]\nname = "test"\nshelves = [{ name = "c" }]');
    assert.match((await refused(reload(), "catalogue_invalid")).message, /1\.toml/);
    fs.writeFileSync(overlay, '[[racks]]\nname = "test"\nshelves = [{ name = "c", shape = 1 }]');
    assert.deepEqual([(await reload()).revision, await shelvesOf(client)], [4, "a b c"]);
  });

  await t.test("takes no shelf from a plugin, even one that is between two starts, until it is disabled", async () => {
    const without = inline(revised(5, ["a"]), device.key);
    for (const dryRun of [true, false]) await refused(reload(without, dryRun), "shelf_in_use");
    assert.equal((await listener.heard("cardinality_violation"))[0].shelf, "test.b");
    b.crash();
    await reaches(device, "b", { state: "restarting" });
    await refused(reload(without), "shelf_in_use");
    await admin("disable_plugin", { plugin: b.name });
    await reload(without);
    assert.deepEqual([await shelvesOf(client), await stateOf(device, a)], ["a c", "running"]);
  });

  await t.test("is what the next boot falls back on, when the configured file is older", async () => {
    await device.stop();
    const raw = await device.embed(clock);
    assert.equal((await raw.call("describe_capabilities")).catalogue_source, "lkg");
    assert.equal(await shelvesOf(raw), "a c");
  });
});

test("an upgrade that leaves the device unhealthy can be taken back", async (t) => {
  const device = new Device(t, { catalogue: revised(1, ["a"]) });
  const { client, admin } = await administer(device);
  await admin("reload_catalogue", { source: inline(revised(2, ["a", "b"], "required = true"), device.key) });
  assert.equal(await shelvesOf(client), "a b");
  assert.equal((await admin("reload_catalogue")).revision, 1);
});

test("allow_unsigned admits a text with no signature, and never one with a wrong one", async (t) => {
  const device = new Device(t, { settings: { catalogue: { allow_unsigned: true } } });
  const { client, admin } = await administer(device);
  const stranger = crypto.generateKeyPairSync("ed25519").privateKey;
  await refused(admin("reload_catalogue", { source: inline(catalogueOf(["x"]), stranger) }), "not_trusted");
  await admin("reload_catalogue", { source: inline(catalogueOf(["x"])) });
  assert.equal(await shelvesOf(client), "x");
});
