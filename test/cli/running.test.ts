// The commands that talk to a daemon, on a root that the CLI alone has made.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { test } from "node:test";
import { runCommand } from "../support/commands.ts";
import { Device, STEWARD } from "../support/device.ts";

test("a root from init, with a new respondent and a new warden", async (t) => {
  const device = new Device(t, { catalogue: null });
  const cli = (line) => runCommand(device, ...line.split(" "));
  const ok = async (line) => {
    const { code, stdout, stderr } = await cli(line);
    assert.equal(code, 0, `${line}: ${stderr}`);
    return stdout;
  };
  const json = async (line) => JSON.parse(await ok(`${line} --json`));

  const { key } = JSON.parse((await device.cli("init", "--json")).stdout);
  const plugins = "var/lib/evo/plugins";
  await ok(`plugin new com.acme.hello --dir ${plugins}/hello`);
  await ok(`plugin new com.acme.count --warden --shelf example.count --dir ${plugins}/count`);
  fs.cpSync(device.path(plugins, "hello"), device.path(plugins, "stray"), { recursive: true });
  const stray = device.path(plugins, "stray/manifest.toml");
  fs.writeFileSync(stray, fs.readFileSync(stray, "utf8").replace("acme.hello", "acme.stray"));
  for (const name of ["hello", "count"]) await ok(`plugin sign ${plugins}/${name} --key ${key}`);
  device.write("etc/evo/plugins.d/com.acme.hello.toml", Buffer.from('\ufeffgreeting = "Grüß dich"\r\n', "utf16le"));
  device.write(
    "etc/evo/catalogue.d/60.toml",
    '[[racks]]\nname = "example"\nshelves = [{ name = "count", shape = 1 }, { name = "spare", shape = 1 }]',
  );

  await t.test("new overwrites nothing", async () => {
    assert.match((await cli(`plugin new com.acme.other --dir ${plugins}/hello`)).stderr, /is not empty/);
  });

  await t.test("with no daemon, status says so and exits with 4", async () => {
    const { code, stderr } = await device.cli("status");
    assert.equal(code, 4);
    assert.match(stderr, /no steward is running/);
  });

  const client = await device.start();

  await t.test("status shows each slot, and each refusal with its remedy", async () => {
    const { stdout: status } = await device.cli("status");
    assert.match(
      status,
      /example.hello shape 1\n.*default: com.acme.hello 0.1.0 running \(standard, signed by distribution\)/,
    );
    assert.match(status, /example.spare shape 1\n.*default: empty: no plugin is installed/);
    assert.match(status, /Not placed\n.*com.acme.stray 0.1.0 refused\n.*stray\n.*unsigned: .*\n.*to mend it, /);
    const { plugins, notices } = await json("status");
    assert.deepEqual(notices, []);
    assert.deepEqual(
      plugins.filter(({ state }) => state !== "running").map(({ name }) => name),
      ["com.acme.stray"],
    );
  });

  await t.test("the respondent greets as it is configured to", async () => {
    const { payload } = await json('call request shelf=example.hello request_type=greet payload={"name":"Zoë"}');
    assert.deepEqual(payload, { greeting: "Grüß dich, Zoë" });
  });

  await t.test("the warden holds a custody, and watch shows it by name", async () => {
    const { handle } = await json("call take_custody shelf=example.count custody_type=count");
    const shown = (await device.cli("watch", "--since=0", "--type=custody_taken,custody_state_reported", "--count=2"))
      .stdout;
    assert.match(shown, /^\d+ \S+ custody_taken .*claimant=com.acme.count.*\n.* custody_state_reported .*\n$/);
    const target = { shelf: "example.count", handle };
    assert.ok((await json(`call course_correct ${JSON.stringify(target)} correction_type=reset`)).course_corrected);
    assert.ok((await client.call("release_custody", target)).released);
  });

  await t.test("watch follows a subject", async () => {
    const [{ canonical_id }] = (await client.call("list_subjects")).subjects;
    assert.equal((await json(`watch --subject ${canonical_id} --count 1`)).canonical_id, canonical_id);
  });

  await t.test("call takes parameters from standard input, as PowerShell writes them", () => {
    const input = Buffer.from('\ufeff{"rack": "example"}\r\n', "utf16le");
    const { stdout } = spawnSync(process.execPath, [STEWARD, "call", "project_rack", "-", "--root", device.root], {
      input,
    });
    assert.equal(JSON.parse(stdout).rack, "example");
  });

  await t.test("a mistyped word gets the nearest, and an op's error its class", async () => {
    const mistakes = {
      "call project_rak": /did you mean "project_rack"/,
      "call project_rack rak=example": /did you mean "rack"/,
      "call project_rack rack=exampel": /did you mean "example"\? \(not_found\/unknown_rack\)/,
      "watch --type custody_takn": /did you mean "custody_taken"/,
    };
    for (const [line, message] of Object.entries(mistakes)) {
      const { code, stderr } = await cli(line);
      assert.equal(code, 1);
      assert.match(stderr, message);
    }
  });
});
