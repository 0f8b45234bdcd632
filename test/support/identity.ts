import assert from "node:assert/strict";
import { at } from "./actor.ts";
import { currentSeq, replay } from "./streams.ts";

export const ADMIN = { capabilities: { admin: true } };

export const typesOf = (happenings) => happenings.map(({ type }) => type);

export const retract = (plugin, value) => plugin.send("retract_subject", { addressing: at(value) });

export const merge = (admin, a, b, more) => admin.send("merge_subjects", { target_a: at(a), target_b: at(b), ...more });

/** Splits the subject that has the first value of the first group. */
export const split = (admin, groups, strategy = "to_both", more = {}) =>
  admin.send("split_subject", {
    source: at(groups[0][0]),
    partition: groups.map((group) => group.map(at)),
    strategy,
    ...more,
  });

/** The happenings that `work` causes. */
export async function during(device, work) {
  const client = await device.raw();
  const since = await currentSeq(client);
  client.close();
  await work();
  return (await replay(device, since)).map(({ happening }) => happening);
}

/** Every page of `list_subjects` or `list_relations`. */
export async function listAll(client, what) {
  const rows = [];
  let cursor = null;
  do {
    const page = await client.call(`list_${what}`, { cursor, page_size: 1000 });
    rows.push(...page[what]);
    cursor = page.next_cursor;
  } while (cursor !== null);
  return rows;
}

/** Fails unless an answer, to a plugin or to a client, is that refusal. */
export function assertRefused(answer, subclass, message = /./) {
  const error = answer.error ?? answer;
  assert.equal(error.details?.subclass, subclass, JSON.stringify(answer));
  assert.match(error.message, message);
}
