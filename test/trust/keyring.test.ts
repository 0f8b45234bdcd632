import assert from "node:assert/strict";
import crypto from "node:crypto";
import fs from "node:fs";
import { test } from "node:test";
import { showFault } from "../../steward/config/faults.ts";
import { matchesName } from "../../steward/protocol/vocabulary.ts";
import { establishTrust } from "../../steward/trust/bundle-signature.ts";
import { fingerprintOf, readPem, sha256Of } from "../../steward/trust/keys.ts";
import { generateKeyPair, publicPemOf, readSigner } from "../../steward/trust/signing.ts";
import { assertRefusal, keyringOf, NOW, thrownBy } from "../support/admission.ts";
import { Device, toToml } from "../support/device.ts";

const message = Buffer.from("a bundle");
const meta = (key = {}, scope = {}) => ({
  key,
  authorisation: { name_prefixes: ["com.acme.*"], max_trust_class: "platform", ...scope },
});
const day = (days) => new Date(NOW + days * 86_400_000).toISOString();
const revoke = (device, entry) => device.write("etc/evo/revocations.toml", `[[revoke]]\n${toToml(entry)}`);
const revokeKey = (device, key) =>
  revoke(device, { key_fingerprint: fingerprintOf(crypto.createPublicKey(key)), reason: "stolen" });

function judge(device, key, claim = {}, policy = {}) {
  const signature = key && crypto.sign(null, message, key);
  return establishTrust(
    { name: "com.acme.lamp", trustClass: "platform", message, signature, ...claim },
    { keyring: keyringOf(device), allowUnsigned: false, degradeTrust: true, now: NOW, ...policy },
  );
}
const refusalOf = (...args) => thrownBy(() => judge(...args));

test("the operator's entry for a key wins over wider copies, even when it is broken", (t) => {
  const device = new Device(t);
  const key = device.trust("acme", meta(), "opt/evo/trust/vendors/acme");
  assert.equal(judge(device, key).trustClass, "platform");
  for (const [folder, max_trust_class] of [
    ["trust.d", "privileged"],
    ["keys", "sandbox"],
  ]) {
    device.write(`etc/evo/${folder}/mine.pem`, publicPemOf(key));
    device.write(`etc/evo/${folder}/mine.meta.toml`, toToml(meta({}, { max_trust_class })));
    assert.equal(judge(device, key).trustClass, max_trust_class);
  }
  device.write("etc/evo/keys/mine.meta.toml", "[authorisation");
  assert.equal(refusalOf(device, key).check, "signature");
});

test("each bad key is reported and skipped, and the others count", (t) => {
  const device = new Device(t);
  const good = device.trust("good", meta());
  const keys = "etc/evo/keys";
  device.write(`${keys}/empty.pem`, "");
  device.write(`${keys}/private.pem`, generateKeyPair().privatePem);
  device.write(`${keys}/cut.pem`, publicPemOf(good).replace(/.{8}\n-----END/, "\n-----END"));
  device.write(`${keys}/curve.pem`, publicPemOf(crypto.generateKeyPairSync("x25519").publicKey));
  device.write(`${keys}/alone.pem`, generateKeyPair().publicPem);
  fs.symlinkSync("nowhere", device.path(keys, "dangling.pem"));
  device.trust("other", meta({ fingerprint: sha256Of(message) }));
  device.trust("february", meta({ not_after: "2031-02-30T00:00:00Z" }));
  device.trust("zoneless", meta({ not_after: "2031-02-01T00:00:00" }));
  device.trust("backwards", meta({ not_before: day(1), not_after: day(0) }));
  device.trust("typo", meta({ not_afer: day(0) }));

  const keyring = keyringOf(device);
  assert.deepEqual(
    keyring.keys.map(({ name }) => name),
    ["good", "test"],
  );
  const causes = [
    /alone.pem: has no alone.meta.toml/,
    /backwards.meta.toml:3: .*before/,
    /curve.pem: .*only Ed25519/,
    /cut.pem: .*damaged/,
    /dangling.pem: is a link/,
    /empty.pem: .*holds none/,
    /february.meta.toml:2: .*date and time/,
    /other.meta.toml:2: key.fingerprint/,
    /private.pem: .*holds "PRIVATE KEY"/,
    /typo.meta.toml:2: .*did you mean "not_after"/,
    /zoneless.meta.toml:2: .*with a zone/,
  ];
  assert.equal(keyring.faults.length, causes.length);
  for (const [index, cause] of causes.entries()) assert.match(showFault(keyring.faults[index]), cause);
  assert.equal(judge(device, good).key.name, "good");
});

test("a PEM is read however it was pasted", (t) => {
  const device = new Device(t);
  const pem = publicPemOf(device.key);
  const forms = [
    pem.replaceAll("\n", "\r\n"),
    pem.replaceAll("\n", " "),
    `Our key:\n${pem.replace(/^/gm, "    ")}`,
    Buffer.from(`\ufeff${pem}`, "utf16le"),
  ];
  for (const form of forms) assert.equal(publicPemOf(readPem(device.write("k.pem", form), "PUBLIC")), pem);
});

test("a generated key signs what node:crypto verifies", (t) => {
  const { privatePem, publicPem } = generateKeyPair();
  assert.ok(crypto.verify(null, message, publicPem, readSigner(new Device(t).write("k.pem", privatePem))(message)));
});

test("name patterns match whole segments", () => {
  const names = ["a.b", "a.b.c", "a.b.c.d", "a.bc", "a.x.c"];
  const matched = (pattern) => names.filter((name) => matchesName(pattern, name));
  assert.deepEqual(matched("*"), names);
  assert.deepEqual(matched("a.b"), ["a.b", "a.b.c", "a.b.c.d"]);
  assert.deepEqual(matched("a.b.*"), matched("a.b"));
  assert.deepEqual(matched("a.*.c"), ["a.b.c", "a.x.c"]);
  assert.deepEqual(matched(""), []);
});

test("a key signs only its own names, up to its own class", (t) => {
  const device = new Device(t);
  const key = device.trust("acme", meta({}, { max_trust_class: "standard" }));
  assert.equal(judge(device, key).trustClass, "standard");
  assert.equal(judge(device, key, { trustClass: "sandbox" }).trustClass, "sandbox");
  assertRefusal(refusalOf(device, key, {}, { degradeTrust: false }), "trust_class", /at most standard/, /acme.meta/);
  assertRefusal(refusalOf(device, key, { name: "com.acmeco.lamp" }), "key_scope", /com.acme.\*/, /name_prefixes/);
});

test("an unsigned bundle may run as sandbox, and a wrong signature never runs", (t) => {
  const device = new Device(t);
  assertRefusal(refusalOf(device, undefined), "unsigned", /manifest.sig/, /allow_unsigned/);
  assert.deepEqual(judge(device, undefined, {}, { allowUnsigned: true }), { trustClass: "sandbox" });

  const good = crypto.sign(null, message, device.trust("acme", meta()));
  const order = 2n ** 252n + 27742317777372353535851937790883648493n;
  const scalar = BigInt(`0x${Buffer.from(good.subarray(32)).reverse().toString("hex")}`) + order;
  const malleated = Buffer.concat([
    good.subarray(0, 32),
    Buffer.from(scalar.toString(16).padStart(64, "0"), "hex").reverse(),
  ]);
  const stranger = crypto.sign(null, message, generateKeyPair().privatePem);
  for (const signature of [
    malleated,
    stranger,
    Buffer.alloc(0),
    Buffer.alloc(64),
    Buffer.concat([good, Buffer.of(10)]),
  ])
    assertRefusal(refusalOf(device, undefined, { signature }, { allowUnsigned: true }), "signature", /no trusted key/);
});

test("a key counts only inside its window", (t) => {
  const device = new Device(t);
  const key = device.trust("acme", meta({ not_before: "2030-06-01 05:30:00+05:30", not_after: day(1) }));
  for (const now of [NOW, Date.parse(day(1))]) assert.ok(judge(device, key, {}, { now }).key);
  assertRefusal(refusalOf(device, key, {}, { now: NOW - 1 }), "key_window", /not valid before/, /set the clock/);
  assertRefusal(refusalOf(device, key, {}, { now: Date.parse(day(1)) + 1 }), "key_window", /expired/, /not_after/);
});

test("each role may be signed only by the roles above it", (t) => {
  const device = new Device(t);
  const roots = ["project_root", "operator_root", "distribution_root"];
  const allowed = {
    project_root: [],
    operator_root: [],
    distribution_root: ["project_root"],
    vendor: roots,
    individual_author: [...roots, "vendor"],
  };
  for (const [role, parents] of Object.entries(allowed)) {
    const key = device.trust("child", meta({ role, signed_by: "parent" }));
    assertRefusal(refusalOf(device, key), "key_chain", /not a trusted key/, /add that key/);
    for (const parent of Object.keys(allowed)) {
      device.trust("parent", meta({ key_id: "parent", role: parent }));
      if (parents.includes(parent)) assert.equal(judge(device, key).key.name, "child");
      else assertRefusal(refusalOf(device, key), "key_chain", /may not sign/, /role/);
    }
    fs.rmSync(device.path("etc/evo/keys/parent.pem"));
  }
  const key = device.trust("child", meta({ key_id: "child", signed_by: "child" }));
  assert.equal(refusalOf(device, key).check, "key_chain");
});

test("a root that has expired or is revoked takes every key below it along", (t) => {
  const device = new Device(t);
  const root = device.trust("root", meta({ key_id: "root", role: "project_root", not_after: day(1) }));
  device.trust("vendor", meta({ key_id: "vendor", signed_by: "root" }));
  const key = device.trust("author", meta({ role: "individual_author", signed_by: "vendor" }));
  assert.equal(judge(device, key).key.name, "author");
  assertRefusal(refusalOf(device, key, {}, { now: Date.parse(day(2)) }), "key_window", /"root" expired/);
  revokeKey(device, root);
  assertRefusal(refusalOf(device, key), "revoked", /"root" is revoked: stolen/, /revocations.toml/);
});

test("a rotation keeps the old key usable, within both scopes, until it expires or is revoked", (t) => {
  const device = new Device(t);
  const old = device.trust("old", meta({ key_id: "old", signed_by: "retired", not_after: day(20) }));
  const successor = (from) => meta({ supersedes: "old", not_before: day(from) }, { max_trust_class: "standard" });
  device.trust("new", successor(-9));
  assert.equal(refusalOf(device, old).check, "key_chain");
  assert.match(keyringOf(device).faults[0].message, /less than 30 days/);

  const fresh = device.trust("new", successor(-10));
  assert.equal(judge(device, old).trustClass, "standard");
  assertRefusal(refusalOf(device, old, {}, { now: Date.parse(day(21)) }), "key_window", /expired/, /successor "new"/);
  revokeKey(device, old);
  assert.equal(refusalOf(device, old).check, "revoked");
  assert.equal(judge(device, fresh).key.name, "new");
});

test("a revoked digest stays revoked with its signature taken off", (t) => {
  const device = new Device(t);
  revoke(device, { digest: `sha256:${sha256Of(message).slice(7).toUpperCase()}` });
  for (const key of [device.trust("acme", meta()), undefined])
    assertRefusal(refusalOf(device, key, {}, { allowUnsigned: true }), "revoked", /the bundle/, /another version/);
});

test("with broken revocations nothing is trusted", (t) => {
  const device = new Device(t);
  const digest = sha256Of(message);
  for (const entry of [{}, { digest, key_fingerprint: digest }, { digets: digest }]) {
    revoke(device, entry);
    assert.throws(() => keyringOf(device), /revocations.toml:\d: /);
  }
  fs.rmSync(device.path("etc/evo/revocations.toml"));
  fs.symlinkSync("unmounted/revocations.toml", device.path("etc/evo/revocations.toml"));
  assert.throws(() => keyringOf(device), /is a link to a file that does not exist/);
});
