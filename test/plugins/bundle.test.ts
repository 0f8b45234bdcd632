import assert from "node:assert/strict";
import crypto from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { signBundle } from "../../steward/plugins/bundle-signing.ts";
import { readManifest } from "../../steward/plugins/manifest.ts";
import { VerifiedCopies } from "../../steward/plugins/verified-copy.ts";
import { bundleMessage } from "../../steward/trust/bundle-signature.ts";
import { sha256Of } from "../../steward/trust/keys.ts";
import { generateKeyPair } from "../../steward/trust/signing.ts";
import { assertRefusal, findingsOf, reportsOf } from "../support/admission.ts";
import { Device, manifestOf, toToml } from "../support/device.ts";
import { eventually } from "../support/wait.ts";

const FOLDER = "opt/evo/plugins/org.test.a";
const FILES = { "plugin.mjs": "// main", "lib/util.mjs": "// util" };
const sign = (device) => signBundle(device.path(FOLDER), (message) => crypto.sign(null, message, device.key));
const read = (...parts) => fs.readFileSync(path.join(...parts), "utf8");

test("any change to a signed bundle refuses it", async (t) => {
  const device = new Device(t);
  const inside = (file) => device.path(FOLDER, file);
  const edit = (from, to) => () =>
    fs.writeFileSync(inside("manifest.toml"), read(inside("manifest.toml")).replace(from, to));
  const changes = [
    [() => fs.appendFileSync(inside("plugin.mjs"), " "), "signature", /changed after signing/],
    [edit("= 256", "= 257"), "signature", /changed after signing/],
    [edit(/\[files\].*/s, ""), "signature", /changed after signing/],
    [() => fs.appendFileSync(inside("lib/util.mjs"), " "), "files", /"lib\/util.mjs" changed/],
    [() => fs.rmSync(inside("lib/util.mjs")), "files", /util.mjs: no such file/],
    [() => fs.writeFileSync(inside("lib/.hidden"), ""), "files", /does not list "lib\/.hidden"/],
    [() => device.write(`${FOLDER}/lib/state/x`, ""), "files", /does not list "lib\/state\/x"/],
    [() => fs.symlinkSync("lib", inside("node_modules")), "files", /does not list "node_modules"/],
    [() => fs.rmSync(inside("manifest.sig")), "unsigned", /no manifest.sig/],
  ];
  for (const [change, check, cause] of changes) {
    fs.rmSync(device.path(FOLDER), { recursive: true, force: true });
    await device.install(manifestOf("a"), FILES);
    change();
    assertRefusal((await reportsOf(device))[0].refusal, check, cause, /steward plugin sign|sign or install/);
  }
});

test("comments, line ends and the plugin's own data are no part of a bundle", async (t) => {
  const device = new Device(t);
  const folder = await device.install(manifestOf("a"), FILES);
  const before = await reportsOf(device);
  device.write(`${FOLDER}/manifest.toml`, `\ufeff# note\n${read(folder, "manifest.toml")}`.replaceAll("\n", "\r\n"));
  device.write(`${FOLDER}/state/db`, "");
  device.write(`${FOLDER}/credentials/key.pem`, generateKeyPair().privatePem);
  assert.deepEqual(await reportsOf(device), before);
  assert.equal((await sign(device)).digest, before[0].digest);
});

test("signing follows the files whatever their names, and keeps the author's comments", async (t) => {
  const device = new Device(t);
  const names = ["10", "9", "__proto__", 'a "b"\\c', "del\x7f", "new\nline", "Küche/温度.txt"];
  const folder = await device.install(manifestOf("a"), {
    ...FILES,
    ...Object.fromEntries(names.map((name) => [name, name])),
  });
  const [{ admitted }] = await findingsOf(device);
  assert.deepEqual([...admitted.files.keys()].sort(), [...names, ...Object.keys(FILES)].sort());
  assert.equal(read(await new VerifiedCopies(device.path("copies")).provide(admitted), "__proto__"), "__proto__");

  fs.appendFileSync(path.join(folder, "manifest.toml"), "# last words\n[notes]\nby = 'me' # kept\n");
  for (const name of [...names, "lib"]) fs.rmSync(path.join(folder, name), { recursive: true });
  await sign(device);
  assert.equal(readManifest(folder).manifest.files, undefined);
  assert.match(read(folder, "manifest.toml"), /# last words\n\[notes\]\nby = 'me' # kept\n$/);
  assert.equal((await reportsOf(device))[0].slot, "default");
});

test("a private key or a link is never signed into a bundle", async (t) => {
  const device = new Device(t);
  await assert.rejects(device.install(manifestOf("a"), { ...FILES, k: generateKeyPair().privatePem }), /private key/);
  fs.rmSync(device.path(FOLDER, "k"));
  fs.symlinkSync("plugin.mjs", device.path(FOLDER, "link"));
  await assert.rejects(sign(device), /link: .*only regular files/);
});

test("a plugin signed in evo's way does not see the files that its signature leaves out", async (t) => {
  const device = new Device(t);
  const folder = await device.install(manifestOf("a"), FILES, { key: null });
  const message = bundleMessage(readManifest(folder).document.exact, sha256Of(Buffer.from(FILES["plugin.mjs"])));
  device.write(`${FOLDER}/manifest.sig`, crypto.sign(null, message, device.key));
  const [{ admitted }] = await findingsOf(device);
  assert.match(admitted.warnings[0], /does not cover "lib\/util.mjs"/);
  const copy = await new VerifiedCopies(device.path("copies")).provide(admitted);
  assert.deepEqual(fs.readdirSync(copy).sort(), ["manifest.toml", "plugin.mjs"]);
});

test("an empty list, whose key no signature covers, means what no key means", (t) => {
  const device = new Device(t);
  const parsed = (patch) => {
    device.write("b/manifest.toml", toToml(manifestOf("a", patch)));
    return readManifest(device.path("b")).manifest;
  };
  assert.deepEqual(
    parsed({ files: [], lifecycle: { autostart: [] }, capabilities: { admin: [], warden: {} } }),
    parsed({}),
  );
});

test("a damaged copy is made again, and never from a bundle that has changed", async (t) => {
  const device = new Device(t);
  await device.install(manifestOf("a"), FILES);
  const [{ admitted }] = await findingsOf(device);
  const copies = new VerifiedCopies(device.path("copies"));
  const copy = await copies.provide(admitted);
  fs.writeFileSync(path.join(copy, "extra.mjs"), "");
  assert.ok(!fs.readdirSync(await copies.provide(admitted)).includes("extra.mjs"));

  device.write(`${FOLDER}/lib/util.mjs`, "// swapped");
  assert.equal(read(await copies.provide(admitted), "lib/util.mjs"), "// util");
  await copies.dropAllBut([]);
  await assert.rejects(copies.provide(admitted), { check: "files" });
});

test("a file swapped between verification and a restart never runs", async (t) => {
  const device = new Device(t, { settings: { plugins: { restart_backoff_ms: 1 } } });
  const plugin = await device.cast("a");
  await device.start();
  const marker = device.path("ran");
  device.write(`${FOLDER}/plugin.mjs`, `import fs from "node:fs"; fs.writeFileSync(${JSON.stringify(marker)}, "");`);
  plugin.crash();
  await plugin.called("load", 2);

  fs.rmSync(device.path("var/lib/evo/state/verified"), { recursive: true });
  plugin.crash();
  const refusal = await eventually("the refusal", async () => (await device.report(plugin.name)).refusal);
  assertRefusal(refusal, "files", /changed after it was verified/);
  assert.ok(!fs.existsSync(marker));
});
