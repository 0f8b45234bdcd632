import assert from "node:assert/strict";
import { test } from "node:test";
import { inPackage } from "../../steward/config/package.ts";
import { CATALOGUE, manifestOf, WARDEN } from "../support/device.ts";
import { fromBase64, toBase64 } from "../support/frames.ts";
import { Installation, needsEvo } from "../support/installation.ts";
import { serving } from "../support/plugins.ts";

const program = (definition) => ({
  "plugin.mjs": `import { definePlugin } from ${JSON.stringify(inPackage("dist/sdk.js"))};
definePlugin({ version: "1.0.0", ${definition} }).serve();\n`,
});
const RESPONDENT = `requests: { double: (number) => 2 * number },
  load: (context) => context.announce({ type: "lamp", addressings: [{ scheme: "test", value: "1" }] })`;
const HOLDER = `verbs: ["set"], custodies: { play: (_, custody) => ({ corrections: { set: custody.report } }) }`;

test("plugins written with the SDK run under evo itself", { skip: needsEvo() }, async (t) => {
  const device = new Installation(t, CATALOGUE);
  await device.install(manifestOf("a", serving("double")), program(RESPONDENT));
  const verbs = { capabilities: { warden: { course_correct_verbs: ["set"] } } };
  await device.install(manifestOf("warden", WARDEN, verbs), program(HOLDER));

  const client = await device.boot("evo");
  assert.equal((await client.call("list_plugins")).plugins.length, 2, device.log);

  const payload_b64 = toBase64(21);
  const answer = await client.call("request", { shelf: "test.a", request_type: "double", payload_b64 });
  assert.equal(fromBase64(answer.payload_b64), 42);
  assert.equal((await client.call("list_subjects")).subjects[0].subject_type, "lamp");
  const shelf = "test.warden";
  const { handle } = await client.call("take_custody", { shelf, custody_type: "play", payload_b64 });
  await client.call("course_correct", { shelf, handle, correction_type: "set", payload_b64 });
  assert.equal((await client.call("list_active_custodies")).active_custodies[0].last_state.payload_b64, payload_b64);
  assert.equal((await client.call("release_custody", { shelf, handle })).released, true);
});
