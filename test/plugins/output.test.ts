import assert from "node:assert/strict";
import { test } from "node:test";
import { redactorFor } from "../../steward/plugins/secrets.ts";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { Device } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { catalogueOf, installSdk, installShell, logLines, NO_RESTART, reaches, serving } from "../support/plugins.ts";

test("a flood on stderr is capped in the log, which says what it dropped; the last error survives", async (t) => {
  const device = new Device(t);
  await installShell(device, "a", "yes noise | head -n 200000 >&2; echo 'Error: the end' >&2; exit 1", NO_RESTART);
  await installShell(device, "b", "(printf 'Error: '; head -c 1000000 /dev/zero | tr '\\0' x) >&2; exit 1", NO_RESTART);
  const clock = new ManualClock();
  await device.embed(clock);
  await clock.advance(2000);
  const linesOf = (name) => logLines(device).filter(({ plugin }) => plugin === `org.test.${name}`);
  const kept = linesOf("a").filter(({ msg }) => msg === "noise").length;
  assert.ok(kept > 0 && kept <= 200);
  assert.equal(linesOf("a").at(-1).dropped_bytes, (200_000 - kept) * 6 + 15);
  assert.equal((await device.report("org.test.a")).last_error, "exited with code 1: Error: the end");
  assert.ok(linesOf("b").every(({ msg }) => msg.length <= LIMITS.pluginLogLineLength));
  assert.equal(linesOf("b").at(-1).dropped_bytes, 1_000_007 - LIMITS.pluginLogLineLength);
  assert.match((await device.report("org.test.b")).last_error, /^exited with code 1: Error: xxx/);
});

test("secrets in a config reach no log, last error or health report", async (t) => {
  const token = "Zq9".repeat(33);
  const device = new Device(t, { catalogue: catalogueOf(["throws", "sick", "head", "tail"]) });
  const config = `host = "lamp.example"\ntoken = "${token}"\n[mqtt]\npassword = 'Zq9"Zq9\\Zq9'\n`;
  for (const name of ["throws", "sick", "head", "tail"])
    device.write(`etc/evo/plugins.d/org.test.${name}.toml`, config);
  const throws = `const plugin = definePlugin({ requests: { echo() {} }, load({ config }) {
    console.error(config);
    throw new Error("cannot use " + JSON.stringify(config));
  } });`;
  const sick = `const plugin = definePlugin({ requests: { echo() {} },
    health: ({ config }) => ({ status: "degraded", detail: "refused " + config.token }) });`;
  await installSdk(device, "throws", throws, serving("echo"), NO_RESTART);
  await installSdk(device, "sick", sick, serving("echo"));
  // Lines that are cut in the middle of a secret, at either end.
  await installShell(device, "head", `echo ${token.repeat(60)} >&2; exit 1`, NO_RESTART);
  await installShell(device, "tail", `echo ${token}${"-".repeat(3950)} >&2; exit 1`, NO_RESTART);
  const clock = new ManualClock();
  await device.embed(clock);
  await clock.advance(0);
  await reaches(device, "sick", { health_detail: "refused [secret]" });
  const { plugins } = await (await device.raw("resolve_claimants")).call("describe_plugins");
  assert.match((await device.report("org.test.throws")).last_error, /lamp\.example.*\[secret\]/);
  assert.match(device.log, /lamp\.example/);
  assert.equal(`${device.log}${JSON.stringify(plugins)}`.match(/.{0,40}Zq9/)?.[0], undefined);
});

test("a secret is known by its key in any spelling, and in a URL", () => {
  const keys = ["password", "PASS", "wifi_psk", "apiKey", "networkKey", "api-key", "keys", "passwords", "userPin"];
  for (const key of keys) assert.equal(redactorFor({ [key]: "hunter2" })("a hunter2 b"), "a [secret] b", key);
  for (const key of ["host", "monkey", "spin", "keyboard"])
    assert.equal(redactorFor({ [key]: "hunter2" })("hunter2"), "hunter2", key);
  assert.equal(redactorFor({ security_keys: { s2: ["hunter2"] } })("hunter2"), "[secret]");
  assert.equal(redactorFor({ secret: "first line\r\nsecond line" })("first line"), "[secret]");
  const url = "mqtt://home:p%40ssw0rd@broker.example";
  assert.equal(redactorFor({ url })(`${url} p@ssw0rd`), "mqtt://home:[secret]@broker.example [secret]");
});

test("a key that is written as a list of bytes is hidden too", () => {
  const network_key = [47, 214, 3, 9, 200, 17, 0, 88];
  const bytes = Buffer.from(network_key);
  const redact = redactorFor({ network_key, ports: [80, 81, 82, 83] });
  for (const form of [network_key.join(","), network_key.join(", "), bytes.toString("hex"), bytes.toString("base64")])
    assert.equal(redact(`<${form}> 47 80,81,82,83`), "<[secret]> 47 80,81,82,83");
});
