// The commands that work on files alone.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import { test } from "node:test";
import { inPackage } from "../../steward/config/package.ts";
import { generateKeyPair } from "../../steward/trust/signing.ts";
import { runCommand } from "../support/commands.ts";
import { CATALOGUE, Device, manifestOf, STEWARD } from "../support/device.ts";
import { needsProgram } from "../support/needs.ts";

async function run(device, code, line) {
  const result = await runCommand(device, ...line.split(" "));
  assert.equal(result.code, code, `${line}: ${result.stderr}`);
  return line.includes("--json") ? JSON.parse(result.stdout) : result.stdout + result.stderr;
}

test("every command's help has an example of that command", async () => {
  const { Command } = await import("commander");
  for (const name of ["init", "status", "call", "watch", "key", "plugin", "catalogue"]) {
    const group = new Command(name);
    (await import(`../../steward/cli/${name}.ts`)).define(group);
    for (const command of group.commands.length > 0 ? group.commands : [group]) {
      let help = "";
      command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
      const words = command === group ? name : `${name} ${command.name()}`;
      assert.match(help, new RegExp(`Examples:\\n +steward ${words}\\b`));
    }
  }
});

test("a mistyped command gets the nearest, and colour only when it is wanted", async (t) => {
  assert.match(await run(new Device(t), 1, "plugin lnit"), /Did you mean lint/);
  const errorWith = (env) => spawnSync(process.execPath, [STEWARD, "init"], { env, encoding: "utf8" }).stderr;
  assert.ok(errorWith({ FORCE_COLOR: "1" }).startsWith("\x1b[31merror:"));
  assert.match(errorWith({ FORCE_COLOR: "1", NO_COLOR: "1" }), /^error: say where, with --root/m);
});

test("a key is made, trusted, used and revoked", async (t) => {
  const device = new Device(t);
  await device.install(
    manifestOf("a", { plugin: { name: "com.acme.a" } }),
    { "plugin.mjs": "" },
    { key: null, folder: "b" },
  );
  const { fingerprint } = await run(device, 0, "key generate acme --json");
  assert.equal(fs.statSync(device.path("acme.key.pem")).mode & 0o777, 0o600);
  assert.match(await run(device, 1, "key generate acme"), /never overwritten/);
  const { digest } = await run(device, 0, "plugin sign b --key acme.key.pem --json");
  assert.equal((await run(device, 2, "plugin verify b --json")).error.check, "signature");

  assert.match(await run(device, 1, "key add acme.pem"), /--names or --catalogues/);
  assert.match(await run(device, 0, "key add acme.pem --names com.acme.*,org.acme.*"), /org.acme.\*, up to standard/);
  assert.match(await run(device, 1, "key add acme.pem --names * --name again"), /is this key already/);
  const verified = await run(device, 0, "plugin verify b --json");
  assert.deepEqual([verified.signed_by, verified.trust_class, verified.digest], ["acme", "standard", digest]);

  // Operators keep such files in a repository, and link to them.
  const kept = device.write("repository/revocations.toml", "# ours\r\n");
  fs.symlinkSync(kept, device.path("etc/evo/revocations.toml"));
  assert.match(await run(device, 1, "key revoke acne"), /did you mean "acme"/);
  await run(device, 0, 'key revoke acme --reason "volée"\\');
  assert.match(fs.readFileSync(kept, "utf8"), /^# ours\n\n\[\[revoke\]\]/);
  assert.equal((await run(device, 0, `key revoke ${fingerprint} --json`)).changed, false);
  assert.match(await run(device, 0, "key list"), /^acme .*is revoked: "volée"\\\ntest .*valid$/m);

  fs.rmSync(device.path("etc/evo/keys/acme.pem"));
  assert.match(await run(device, 0, "key add acme.pem --catalogues"), /warning: .*is revoked/);
});

test("a catalogue is linted, signed and verified", async (t) => {
  const device = new Device(t);
  device.write("k.pem", device.key.export({ type: "pkcs8", format: "pem" }));
  device.write("c.toml", `revision = 4\nrevison = 5\n${CATALOGUE}`);
  device.write("d/1.toml", '[[racks]]\nname = "test"\n[[racks.shelves]]\nname = "b"\ndisabled = true');
  const { shelves, warnings } = await run(device, 0, "catalogue lint c.toml --overlays d --schema-version 1 --json");
  assert.equal(shelves, 3);
  assert.match(warnings[0], /^c.toml:2: .*did you mean "revision"/);
  assert.equal((await run(device, 1, "catalogue lint d/1.toml --json")).error.faults[0].file, "d/1.toml");
  assert.match(await run(device, 2, "catalogue verify c.toml"), /is not signed/);
  await run(device, 0, "catalogue sign c.toml --key k.pem");
  assert.equal(await run(device, 0, "catalogue verify c.toml"), "ok: revision 4, signed by test\n");

  const shipped = await runCommand(
    device,
    "catalogue",
    "validate-shelf-schema",
    "--schemas-path",
    inPackage("catalogue-schemas"),
  );
  assert.deepEqual([shipped.code, shipped.stderr], [0, ""]);
});

test("a packed bundle is the same each time, and holds no data of the plugin's", {
  skip: needsProgram("tar"),
}, async (t) => {
  const device = new Device(t);
  const files = { "plugin.mjs": "", "@at": "", [`${"long/".repeat(30)}é`]: "", "credentials/token": "" };
  await device.install(manifestOf("a"), files, { folder: "b" });
  const { archive } = await run(device, 0, "plugin pack b --json");
  assert.equal(archive, "org.test.a-1.0.0.tar.gz");
  fs.utimesSync(device.path("b/plugin.mjs"), 1, 1);
  await run(device, 0, "plugin pack b -o again.tgz");
  assert.deepEqual(fs.readFileSync(device.path("again.tgz")), fs.readFileSync(device.path(archive)));
  execFileSync("tar", ["xzf", archive], { cwd: device.root });
  assert.match(await run(device, 0, "plugin verify org.test.a"), /signed by test/);
  assert.ok(!fs.existsSync(device.path("org.test.a/credentials")));
  assert.match(await run(device, 1, "plugin pack b -o b/self.zip"), /would become a file of the bundle/);
});

test("lint warns of what admission would refuse, and list says it with no daemon", async (t) => {
  const device = new Device(t);
  await device.install(manifestOf("a", { prerequisites: { evo_min_version: "9.0.0" } }), { "plugin.mjs": "" });
  device.write("opt/evo/plugins/\x1b[2J/manifest.toml", "");
  assert.match(await run(device, 0, "plugin lint opt/evo/plugins/org.test.a"), /warning: .*would refuse it.*evo 9.0.0/);
  const listed = await run(device, 0, "plugin list");
  assert.match(listed, /org.test.a +1.0.0 +test.a +refused\n {2}prerequisites: .*\n {2}to mend it, /);
  assert.ok(listed.includes("\\u001b[2J") && !listed.includes("\x1b"));
});

test("init keeps what the operator wrote, and the key that the root was laid out with", async (t) => {
  const device = new Device(t, { catalogue: null });
  const settings = device.write("etc/evo/evo.toml", "# mine\n");
  const first = await run(device, 0, "init --json");
  assert.equal(fs.statSync(first.key).mode & 0o777, 0o600);
  assert.deepEqual(await run(device, 0, "init --json"), first);
  assert.equal(fs.readFileSync(settings, "utf8"), "# mine\n");
  device.write("other.pem", generateKeyPair().privatePem);
  assert.match(await run(device, 1, "init --key other.pem"), /laid out with another key/);
  assert.match(await run(device, 1, "init --key etc/evo/k.pem"), /must stay outside/);
});
