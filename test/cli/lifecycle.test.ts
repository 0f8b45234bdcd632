import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { runCommand } from "../support/commands.ts";
import { CATALOGUE, Device } from "../support/device.ts";
import { administer, reinstall, stateOf, version } from "../support/lifecycle.ts";

test("the lifecycle commands", async (t) => {
  const device = new Device(t);
  const a = await device.cast("a");
  await administer(device);
  const prints = async (pattern, ...words) => {
    const { code, stdout, stderr } = await runCommand(device, ...words);
    assert.equal(code, 0, stderr);
    assert.match(stdout, pattern);
  };
  const stateFile = () => device.write(`var/lib/evo/plugins/${a.name}/state/file`, "");

  await t.test("disable and enable", async () => {
    await prints(/^Disabled org\.test\.a\.$/m, "plugin", "disable", a.name, "--reason", "noisy");
    assert.equal(await stateOf(device, a), "stopped");
    await prints(/"was_currently_admitted":false/, "plugin", "enable", a.name, "--json");
    assert.equal(await stateOf(device, a), "running");
  });

  await t.test("reload a manifest by a relative path, and a bundle", async () => {
    await prints(/^Reloaded/, "plugin", "reload", a.name, "--manifest", `opt/evo/plugins/${a.name}/manifest.toml`);
    assert.equal(a.launches, 2);
    await reinstall(device, a, version("2.0.0"));
    await prints(/^Reloaded/, "plugin", "reload", a.name);
    assert.equal((await device.report(a.name)).version, "2.0.0");
  });

  await t.test("reload the catalogue", async () => {
    device.setCatalogue(`revision = 7\n${CATALOGUE}`);
    await prints(/^Revision 7 would be admitted/, "catalogue", "reload", "opt/evo/catalogue/default.toml", "--dry-run");
    await prints(/^Revision 7 is in force/, "catalogue", "reload");
  });

  await t.test("fail with the cause", async () => {
    const unknown = await runCommand(device, "plugin", "disable", "org.test.aa");
    assert.equal(unknown.code, 1);
    assert.match(unknown.stderr, /no plugin "org\.test\.aa" is installed.*org\.test\.a/);
    const unsigned = await runCommand(device, "catalogue", "reload", device.write("other.toml", CATALOGUE));
    assert.notEqual(unsigned.code, 0);
    assert.match(unsigned.stderr, /other\.toml is not signed/);
  });

  await t.test("purge and uninstall", async () => {
    const file = stateFile();
    await prints(/^Purged the state of/, "plugin", "purge-state", a.name);
    assert.ok(!fs.existsSync(file));
    stateFile();
    await prints(/^Uninstalled/, "plugin", "uninstall", a.name, "--purge-state");
    assert.deepEqual([fs.existsSync(file), fs.existsSync(a.folder)], [false, false]);
  });
});
