import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { systemClock } from "../../steward/protocol/clock.ts";
import { mergePatch } from "../../steward/protocol/json.ts";

export const LIVE = { lifecycle: { hot_reload: "live" } };
export const version = (version) => ({ plugin: { version } });

/** Runs the daemon inside the test. `admin` makes one call with `plugins_admin`; any number may be in flight. */
export async function administer(device, clock = systemClock) {
  await device.embed(clock);
  const client = await device.client("plugins_admin");
  const admin = (op, params) => client.call(op, params);
  return { client, admin };
}

/** Installs an actor's bundle again with a patched manifest. The actor describes the version that it is asked for. */
export function reinstall(device, actor, patch, options = {}) {
  const manifest = mergePatch(actor.manifest, patch);
  actor.script ??= fs.readFileSync(path.join(actor.folder, "plugin.mjs"), "utf8");
  actor.describeFirst ??= actor.answers.describe;
  actor.answers.describe = ({ manifest_version: version }) =>
    mergePatch(actor.describeFirst(), { description: { identity: { version } } });
  return device.install(manifest, { "plugin.mjs": `${actor.script}// ${manifest.plugin.version}\n` }, options);
}

/** Holds an actor's answers to an op back until the function that this gives is called. */
export function holdBack(actor, op) {
  const usual = actor.answers[op];
  let open = () => {};
  const opened = new Promise((resolve) => (open = resolve));
  actor.answers[op] = (frame) => opened.then(() => usual?.(frame));
  return () => {
    actor.answers[op] = usual;
    open();
  };
}

/** Has an actor answer the next frame of an op otherwise. */
export function once(actor, op, answer) {
  const usual = actor.answers[op];
  actor.answers[op] = (frame) => {
    actor.answers[op] = usual;
    return answer(frame);
  };
}

/** Fails unless the call is refused with these details, and gives the error. */
export async function refused(call, subclass, details = {}) {
  const error = await call.then(
    (answer) => assert.fail(`${subclass} was expected, not ${JSON.stringify(answer)}`),
    (error) => error,
  );
  assert.deepEqual({ ...error.details }, { ...error.details, subclass, ...details }, error.message);
  return error;
}

export const stateOf = async (device, actor) => (await device.report(actor.name))?.state;
