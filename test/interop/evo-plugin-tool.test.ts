import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import crypto from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { verifyBundle } from "../../steward/plugins/bundle.ts";
import { readManifest } from "../../steward/plugins/manifest.ts";
import { bundleMessage } from "../../steward/trust/bundle-signature.ts";
import { sha256Of } from "../../steward/trust/keys.ts";
import { keyringOf, NOW } from "../support/admission.ts";
import { runCommand } from "../support/commands.ts";
import { Device, manifestOf } from "../support/device.ts";
import { needsPeer, needsProgram } from "../support/needs.ts";
import { oddTable, withHeaders } from "../support/odd-toml.ts";

const options = { skip: needsPeer("EVO_CORE") };
const TRUST = "--trust-dir-opt trust --trust-dir-etc none --revocations revoked.toml";
const FILES = { "plugin.mjs": "// main", "lib/Küche 温度.txt": "more", "@at": "" };

function bench(t) {
  const device = new Device(t, { settings: { plugins: { trust_dir_opt: "../../trust" } } });
  const scope = { name_prefixes: ["org.test.*"], max_trust_class: "standard" };
  const key = device.trust("acme", { authorisation: scope }, "trust");
  device.write("k.pem", key.export({ type: "pkcs8", format: "pem" }));
  const program = path.join(process.env.EVO_CORE, "target/release/evo-plugin-tool");
  const tool = (line) => spawnSync(program, line.split(" "), { cwd: device.root, encoding: "utf8" });
  const ok = (line) => {
    const { status, stderr } = tool(line);
    assert.equal(status, 0, `${line}: ${stderr}`);
  };
  const install = (...patches) => {
    fs.rmSync(device.path("b"), { recursive: true, force: true });
    return device.install(manifestOf("a", ...patches), FILES, { key, folder: "b" });
  };
  return { device, key, tool, ok, install };
}

test("each verifies what the other signed, however odd the manifest", options, async (t) => {
  const { device, key, ok, install } = bench(t);
  const folder = await install();
  ok(`verify b ${TRUST}`);
  const plain = fs.readFileSync(device.path("b/manifest.toml"), "utf8");
  const policy = { keyring: keyringOf(device), degradeTrust: true, now: NOW };
  const property = fc.asyncProperty(fc.array(oddTable, { minLength: 1, maxLength: 5 }), async (tables) => {
    device.write(
      "b/manifest.toml",
      plain + tables.map((table, n) => `[x${n}]\n${withHeaders(table, `x${n}`)}`).join(""),
    );
    const found = { folder, ...readManifest(folder) };
    const message = bundleMessage(found.document.exact, sha256Of(Buffer.from(FILES["plugin.mjs"])));
    device.write("b/manifest.sig", crypto.sign(null, message, key));
    ok(`verify b ${TRUST}`);
    fs.rmSync(device.path("b/manifest.sig"));
    ok("sign b --key k.pem");
    assert.equal((await verifyBundle(found, policy)).trust.key.name, "acme");
  });
  await fc.assert(property, { seed: 6, numRuns: 40 });
});

for (const format of ["tar.gz", "zip", "tar.xz"]) {
  const skip = options.skip || (format === "tar.xz" && needsProgram("xz"));
  test(`evo's tool installs Steward's .${format}`, { skip }, async (t) => {
    const { device, ok, install } = bench(t);
    await install();
    assert.equal((await runCommand(device, "plugin", "pack", "b", "--out", `b.${format}`)).code, 0);
    ok(`install b.${format} --to installed --chown ${process.getuid()}:${process.getgid()} ${TRUST}`);
    const folder = device.path("installed/org.test.a");
    const policy = { keyring: keyringOf(device), degradeTrust: true, now: NOW };
    assert.equal((await verifyBundle({ folder, ...readManifest(folder) }, policy)).files.size, 3);
  });
}

test("both exit with the same code for the same fault", options, async (t) => {
  const { device, tool, install } = bench(t);
  const remove = (file) => () => fs.rmSync(device.path(file));
  const write = (file, text) => () => device.write(file, text);
  const patch = (change) => () => install(change);
  const offering = (request_types) => write("d.json", JSON.stringify({ request_types, accepts_custody: false }));
  const [verify, sign] = [`verify b ${TRUST}`, "sign b --key k.pem"];
  const cases = [
    [3, "lint absent"],
    [1, "sign absent --key k.pem"],
    [3, "sign b --key absent.pem"],
    [1, "sign b --key trust/acme.pem"],
    [1, "pack b --format rar"],
    [1, "lint b", write("b/manifest.toml", "[")],
    [1, verify, remove("b/plugin.mjs")],
    [1, sign, remove("b/plugin.mjs")],
    [1, "lint b", patch({ transport: { type: "in-process" }, trust: { class: "standard" } })],
    [0, verify, patch({ prerequisites: { evo_min_version: "9.0.0" }, capabilities: { admin: true } })],
    [2, verify, write("b/plugin.mjs", "changed")],
    [2, verify, remove("b/manifest.sig")],
    [0, `${verify} --allow-unsigned`, remove("b/manifest.sig")],
    [2, `${verify} --strict-trust`],
    [2, verify, patch({ plugin: { name: "org.other.a" } })],
    [0, `${verify} --describe-json d.json`, offering(["echo", "fail", "hang", "note"])],
    [1, `${verify} --describe-json d.json`, offering(["echo"])],
    [3, verify, write("revoked.toml", "[")],
    [3, "catalogue lint absent.toml"],
    [1, "catalogue lint opt/evo/catalogue/default.toml --schema-version 2"],
    [1, "catalogue validate-shelf-schema --schemas-path absent"],
  ];
  const [found, expected] = [[], []];
  for (const [code, line, spoil] of cases) {
    await install();
    await spoil?.();
    const ours = await runCommand(device, ...(line.startsWith("catalogue") ? line : `plugin ${line}`).split(" "));
    found.push(`${line}: ${tool(line).status} ${ours.code}`);
    expected.push(`${line}: ${code} ${code}`);
  }
  assert.deepEqual(found, expected);
});
