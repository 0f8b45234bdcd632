import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { composeCatalogue } from "../../steward/catalogue/compose.ts";
import { readShape } from "../../steward/catalogue/shapes.ts";
import { readFormat } from "../../steward/config/formats.ts";
import { loadSettings } from "../../steward/config/settings.ts";
import { TomlDocument } from "../../steward/config/toml.ts";
import { checkPrerequisites } from "../../steward/plugins/admission.ts";
import { parseManifest, readManifest } from "../../steward/plugins/manifest.ts";
import { bundleMessage, establishTrust } from "../../steward/trust/bundle-signature.ts";
import { canonicalToml } from "../../steward/trust/canonical.ts";
import { keyringOf, NOW } from "../support/admission.ts";
import { Device } from "../support/device.ts";
import { needsShared, SHARED } from "../support/needs.ts";

const options = { skip: needsShared("data/evo") };
const data = (...parts) => path.join(SHARED, "data/evo", ...parts);

function filesIn(folder, ending) {
  const files = fs.readdirSync(data(folder), { recursive: true }).filter((file) => file.endsWith(ending));
  assert.ok(files.length > 0);
  return files.map((file) => data(folder, file));
}

test("evo's settings and catalogue", options, () => {
  const { steward, catalogue, warnings } = loadSettings({ config: data("evo.toml") });
  assert.deepEqual(
    [steward.socket_path, catalogue.path, warnings],
    ["/run/evo/evo.sock", "/opt/evo/catalogue/default.toml", []],
  );
  const document = TomlDocument.read(data("catalogues/v0-skeleton.toml"));
  assert.deepEqual([...composeCatalogue(document).shelves.keys()], ["example.echo", "example.custody"]);
  assert.deepEqual(document.warnings, []);
});

test("evo's shelf shapes", options, async () => {
  for (const file of filesIn("shelf-schemas", ".toml")) {
    const { warnings } = file.endsWith("_rack.toml") ? readFormat("rack-index", file).document : await readShape(file);
    assert.deepEqual(warnings, []);
  }
});

test("evo's manifests, of which the compiled-in ones cannot run here", options, () => {
  for (const file of filesIn("manifests", ".toml")) {
    const document = TomlDocument.read(file);
    const manifest = parseManifest(document);
    assert.ok(path.basename(file).startsWith(`${manifest.plugin.name}.manifest`));
    assert.deepEqual(document.warnings, []);
    if (file.endsWith(".oop.toml")) checkPrerequisites(manifest);
    else assert.throws(() => checkPrerequisites(manifest), { check: "transport" });
  }
});

test("evo's published signatures", options, (t) => {
  const keyring = keyringOf(new Device(t, { settings: { plugins: { trust_dir_opt: data("signed") } } }));
  assert.deepEqual(keyring.faults, []);
  for (const file of filesIn("signed", "manifest.sig")) {
    const beside = (name) => fs.readFileSync(path.join(file, "..", name), "utf8");
    const { manifest, document } = readManifest(path.dirname(file));
    assert.equal(canonicalToml(document.exact), beside("canonical.txt"));
    const message = bundleMessage(document.exact, `sha256:${beside("plugin.bin.sha256").trim()}`);
    const claim = { name: manifest.plugin.name, trustClass: "platform", message, signature: fs.readFileSync(file) };
    assert.equal(establishTrust(claim, { keyring, now: NOW }).key.name, "evo-core-release-signing-public");
  }
});

test("evo's description of itself has no member that Steward's lacks", options, async (t) => {
  const ours = await (await new Device(t).start()).call("describe_capabilities");
  const theirs = JSON.parse(fs.readFileSync(data("describe-capabilities.json"), "utf8"));
  for (const [member, value] of Object.entries(theirs)) assert.equal(typeof ours[member], typeof value, member);
  assert.equal(ours.wire_version, theirs.wire_version);
});
