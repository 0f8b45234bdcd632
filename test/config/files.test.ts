import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { test } from "node:test";
import { readSmallFile, writeFileDurably } from "../../steward/config/files.ts";
import { inPackage } from "../../steward/config/package.ts";
import { loadSettings } from "../../steward/config/settings.ts";
import { Device } from "../support/device.ts";
import { needsProgram, needsRoot } from "../support/needs.ts";

test("what is no small regular file is refused by name", { skip: needsProgram("mkfifo") }, (t) => {
  const device = new Device(t);
  execFileSync("mkfifo", [device.path("fifo")]);
  fs.symlinkSync("loop", device.path("loop"));
  fs.truncateSync(device.write("huge", ""), 2 ** 30);
  assert.throws(() => readSmallFile(device.path("fifo")), /fifo: not a regular file/);
  assert.throws(() => readSmallFile(device.path("etc")), /etc: not a regular file/);
  assert.throws(() => readSmallFile(device.path("loop")), /loop: its links form a loop/);
  assert.throws(() => readSmallFile(device.path("huge")), /the limit is 4194304/);
  assert.throws(() => readSmallFile(device.path("absent")), { code: "ENOENT" });
});

test("a replaced file keeps its mode whatever the umask, and no draft stays", async (t) => {
  const device = new Device(t);
  const file = device.write("folder/file", "old");
  fs.chmodSync(file, 0o666);
  await writeFileDurably(file, "new");
  assert.equal(fs.statSync(file).mode & 0o777, 0o666);
  assert.equal(fs.readFileSync(file, "utf8"), "new");
  assert.deepEqual(fs.readdirSync(device.path("folder")), ["file"]);
});

test("a file that root replaces keeps its owner", { skip: needsRoot() }, async (t) => {
  const file = new Device(t).write("file", "old", 0o640);
  fs.chownSync(file, 1234, 5678);
  await writeFileDurably(file, "new");
  assert.deepEqual([fs.statSync(file).uid, fs.statSync(file).gid], [1234, 5678]);
});

test("the shipped evo.toml says what no file says", (t) => {
  const device = new Device(t);
  const defaults = loadSettings({ root: device.root });
  assert.equal(defaults.persistence.path, device.path("var/lib/evo/state/evo.db"));
  device.write("etc/evo/evo.toml", fs.readFileSync(inPackage("etc/evo/evo.toml")));
  assert.deepEqual(loadSettings({ root: device.root }), defaults);
});

test("settings", async (t) => {
  const device = new Device(t);
  const load = (text, flags) => {
    device.write("etc/evo/evo.toml", text);
    return loadSettings({ root: device.root, ...flags });
  };

  await t.test("a flag wins over the file, and a relative path starts at the file", () => {
    const text = '[steward]\nsocket_path = "/a.sock"\n[catalogue]\npath = "c.toml"';
    const { steward, catalogue } = load(text, { socket: "/b.sock" });
    assert.deepEqual([steward.socket_path, catalogue.path], ["/b.sock", device.path("etc/evo/c.toml")]);
  });

  await t.test("a file that was asked for must exist", () => {
    assert.throws(() => load("", { config: device.path("absent.toml") }), /absent.toml: no such file/);
  });

  await t.test("an unknown key is a warning, and a wrong value a fault", () => {
    const [warning] = load("[plugins]\nallow_unsinged = true").warnings;
    assert.equal(warning.line, 2);
    assert.match(warning.message, /did you mean "allow_unsigned"/);
    assert.throws(() => load('[plugins]\nallow_unsigned = "false"'), /:2: .*true or false, not text/);
  });

  await t.test("log levels are read from evo's directives", () => {
    const level = (text) => load(`[steward]\nlog_level = "${text}"`).steward.log_level;
    assert.deepEqual(["INFO", "evo=debug,tokio=warn", "tokio=trace, error"].map(level), ["info", "debug", "error"]);
    assert.throws(() => level("debgu"), /:2: .*did you mean "debug"/);
  });

  await t.test("a socket's mode is octal", () => {
    const mode = (text) => load(`[steward]\nsocket_mode = ${text}`).steward.socket_mode;
    assert.deepEqual(['"0666"', '"666"', "0o666"].map(mode), [0o666, 0o666, 0o666]);
    assert.throws(() => mode("660"), /:2: .*must be octal/);
  });
});
