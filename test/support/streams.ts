import assert from "node:assert/strict";
import { eventually } from "./wait.ts";

const ACKNOWLEDGED = /^event_ack$|_response$/;

/** The whole numbers from `first` to `last`. */
export const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

/** Waits for a plugin's changes, and fails unless each is acknowledged. */
export async function acked(...answers) {
  for (const answer of await Promise.all(answers.flat()))
    assert.match(answer.op ?? "", ACKNOWLEDGED, JSON.stringify(answer));
}

/** The subclass of a refusal, to a plugin or to a client. */
export const subclassOf = (answer) => (answer.error ?? answer).details?.subclass;

/** Reads a subscription in the background. `ended` resolves when its loop does. */
export function collect(subscription) {
  const items = [];
  const ended = (async () => {
    for await (const item of subscription) items.push(item);
  })();
  return { items, ended, until: (what, test) => eventually(what, () => items.some(test)) };
}

/** Every happening after `since`, up to the newest, from a subscription of its own. */
export async function replay(device, since, more = {}) {
  const client = await device.raw();
  const { current_seq, error } = await client.call("subscribe_happenings", { since, ...more });
  assert.equal(error, undefined);
  await eventually("the replay", () => current_seq <= (client.pushed.at(-1)?.seq ?? since));
  client.close();
  return client.pushed;
}

export const currentSeq = async (client) => (await client.call("list_subjects", { page_size: 1 })).current_seq;

/** Waits until what the start has staged is committed too, so that a seq read afterwards is behind all of it. */
export const quiet = (plugin) => acked(plugin.emit("quiet"));
