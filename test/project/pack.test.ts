import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { test } from "node:test";
import { extract } from "tar";
import { connect } from "../../steward/client/index.ts";
import { inPackage } from "../../steward/config/package.ts";
import { needsProgram } from "../support/needs.ts";
import { eventually } from "../support/wait.ts";
import { OFFLINE } from "./npm.ts";

/** Installs as npm would, but links the declared dependencies, and only those, from the checkout. */
function install(tarball, project) {
  const folder = path.join(project, "node_modules/steward");
  fs.mkdirSync(folder, { recursive: true });
  extract({ file: tarball, cwd: folder, strip: 1, sync: true });
  const manifest = JSON.parse(fs.readFileSync(path.join(folder, "package.json"), "utf8"));
  for (const name of Object.keys(manifest.dependencies)) {
    const link = path.join(project, "node_modules", name);
    fs.mkdirSync(path.dirname(link), { recursive: true });
    fs.symlinkSync(inPackage("node_modules", name), link);
  }
  return { folder, manifest };
}

test("npm pack", { skip: needsProgram("npm") }, async (t) => {
  const project = fs.mkdtempSync(path.join(os.tmpdir(), "steward-"));
  t.after(() => fs.rmSync(project, { recursive: true, force: true, maxRetries: 5 }));
  const packing = ["pack", "--json", "--pack-destination", project];
  const [packed] = Object.values(
    JSON.parse(execFileSync("npm", packing, { cwd: inPackage(), env: OFFLINE, stdio: "pipe" })),
  );
  const { folder, manifest } = install(path.join(project, packed.filename), project);
  const files = packed.files.map((file) => file.path);

  await t.test("holds no test, key or signature", () => {
    const isUnwanted = (file) =>
      /(^|\/)tests?\/|\.test\.|\.(pem|sig)$|^\./.test(file) ||
      /^-----BEGIN [A-Z ]*PRIVATE KEY-----$/m.test(fs.readFileSync(path.join(folder, file), "latin1"));
    assert.deepEqual(files.filter(isUnwanted), []);
  });

  await t.test("holds the libraries with their types, the unit, the schemas and the manual", () => {
    const libraries = ["./sdk", "./client"].flatMap((name) =>
      Object.values(manifest.exports[name]).map(path.normalize),
    );
    const others = ["packaging/systemd/steward.service", "catalogue-schemas/manifest.schema.json", "docs/operators.md"];
    assert.deepEqual(
      [...libraries, ...others].filter((file) => !files.includes(file)),
      [],
    );
  });

  await t.test("gives a steward that runs its plugins", async (t) => {
    const [steward, root] = [path.join(folder, manifest.bin.steward), path.join(project, "root")];
    execFileSync(steward, ["init", "--root", root]);
    const daemon = spawn(steward, ["run", "--root", root], { stdio: ["ignore", "ignore", "inherit"] });
    const exited = once(daemon, "exit");
    t.after(() => daemon.kill() && exited);
    const socket = path.join(root, "var/run/evo/evo.sock");
    const client = await eventually("the socket", () => connect({ socket }).catch(() => undefined));
    t.after(() => client.close());
    await eventually("the plugins", async () => (await client.call("list_plugins")).plugins.length === 3);
    assert.equal(await client.request("system.echo", "echo", "packed"), "packed");
    assert.equal((await client.request("system.jobs", "list"))[0].name, "disk-usage");
    assert.ok((await client.call("rpc.discover")).methods.length > 0);
  });
});
