import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { edge } from "../support/actor.ts";
import { Device } from "../support/device.ts";
import { ADMIN, listAll, merge, retract, split } from "../support/identity.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { acked } from "../support/streams.ts";

/** A subject is a map from addressing to claimants. Each method gives whether the steward is to accept the change. */
class Model {
  subjects = new Set();
  /** One for each claim: `{source, target, plugin}`. */
  relations = [];

  find = (value) => [...this.subjects].find((subject) => subject.has(value));

  announce(plugin, values) {
    const touched = new Set(values.flatMap((value) => this.find(value) ?? []));
    if (touched.size > 1) return true;
    const [subject = new Map()] = touched;
    this.subjects.add(subject);
    for (const value of values) subject.set(value, new Set(subject.get(value)).add(plugin));
    return true;
  }

  retract(plugin, value) {
    const subject = this.find(value);
    if (!subject?.get(value).delete(plugin)) return false;
    if (subject.get(value).size === 0) subject.delete(value);
    if (subject.size === 0) this.replace([subject], [], []);
    return true;
  }

  relate(plugin, from, to) {
    const [source, target] = [this.find(from), this.find(to)];
    if (source && target) this.relations.push({ source, target, plugin });
    return Boolean(source && target);
  }

  unrelate(plugin, from, to) {
    const { length } = this.relations;
    this.relations = this.relations.filter(
      (each) => each.plugin !== plugin || each.source !== this.find(from) || each.target !== this.find(to),
    );
    return this.relations.length < length;
  }

  merge(first, second) {
    const [a, b] = [this.find(first), this.find(second)];
    if (!a || !b || a === b) return false;
    const heirs = [new Map([...a, ...b])];
    this.replace([a, b], heirs, heirs);
    return true;
  }

  split(groups, strategy) {
    const old = this.find(groups[0][0]);
    if (!old || groups[1].length === 0) return false;
    const heirs = groups.map((group) => new Map(group.map((value) => [value, old.get(value)])));
    this.replace([old], heirs, strategy === "to_first" ? heirs.slice(0, 1) : heirs);
    return true;
  }

  replace(olds, heirs, related) {
    for (const old of olds) this.subjects.delete(old);
    for (const heir of heirs) this.subjects.add(heir);
    this.relations = this.relations.flatMap(({ source, target, plugin }) => {
      if (!olds.includes(source) && !olds.includes(target)) return { source, target, plugin };
      return related.map((heir) => {
        const move = (end) => (olds.includes(end) ? heir : end);
        return { source: move(source), target: move(target), plugin };
      });
    });
  }

  summary() {
    const nameOf = (subject) => [...subject.keys()].sort().join();
    const claims = this.relations.map(({ source, target, plugin }) => `${nameOf(source)} ${nameOf(target)} ${plugin}`);
    return { subjects: [...this.subjects].map(nameOf).sort(), relations: [...new Set(claims)].sort() };
  }
}

const value = fc.constantFrom(..."pqrstu");
const who = fc.constantFrom(0, 1);
const step = (weight, name, ...parts) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...parts) });
const STEPS = fc.array(
  fc.oneof(
    step(25, "announce", who, fc.uniqueArray(value, { minLength: 1, maxLength: 2 })),
    step(15, "retract", who, value),
    step(25, "relate", who, value, value),
    step(5, "unrelate", who, value, value),
    step(12, "merge", value, value),
    step(15, "split", value, fc.constantFrom("to_both", "to_first", "explicit")),
    step(1, "restart"),
  ),
  { minLength: 10, maxLength: 60, size: "max" },
);

test("random changes and restarts agree with a simple model", async (t) => {
  const device = new Device(t);
  const plugins = [await device.cast("a", ADMIN), await device.cast("b")];
  const [admin] = plugins;
  let client = await device.embed(new ManualClock());
  const events = await device.listen({ filter: { variants: ["plugin_event"] } });
  for (const plugin of plugins) await acked(plugin.emit("who"));
  const tokens = (await events.heard("plugin_event", 2)).map(({ claimant_token }) => claimant_token);
  const accepted = new Set();

  const observe = async () => ({
    subjects: await listAll(client, "subjects"),
    relations: await listAll(client, "relations"),
  });
  const projectAll = (ids) =>
    Promise.all([...ids].map((canonical_id) => client.call("project_subject", { canonical_id })));

  async function restart(ids) {
    const before = [await observe(), await projectAll(ids)];
    await device.stop();
    client = await device.embed(new ManualClock());
    assert.deepEqual([await observe(), await projectAll(ids)], before);
    accepted.add("restart");
  }

  async function apply(model, name, x, y, z) {
    const groups = name === "split" && [[x], [...(model.find(x)?.keys() ?? [])].filter((each) => each !== x)];
    const answer = await {
      announce: () => plugins[x].announce("lamp", y),
      retract: () => retract(plugins[x], y),
      relate: () => plugins[x].relate(y, "near", z),
      unrelate: () => plugins[x].send("retract_relation", { retraction: edge(y, "near", z) }),
      merge: () => merge(admin, x, y),
      split: () => split(admin, groups, y),
    }[name]();
    assert.equal(answer.op !== "error", model[name](groups || x, y, z), JSON.stringify(answer));
    if (answer.op !== "error") accepted.add(name);
  }

  async function compare(model, ids) {
    const { subjects, relations } = await observe();
    const names = new Map(
      subjects.map(({ canonical_id, addressings }) => [
        canonical_id,
        addressings
          .map((each) => each.value)
          .sort()
          .join(),
      ]),
    );
    for (const id of names.keys()) ids.add(id);
    // A dangling end has no name, and so matches nothing in the model.
    const claims = relations.flatMap(({ source_id, target_id, claimant_tokens }) =>
      claimant_tokens.map((token) => `${names.get(source_id)} ${names.get(target_id)} ${tokens.indexOf(token)}`),
    );
    assert.deepEqual({ subjects: [...names.values()].sort(), relations: claims.sort() }, model.summary());
  }

  async function checkResolves(id) {
    const { result } = await client.call("describe_alias", { subject_id: id });
    assert.notEqual(result.kind, "not_found");
    if (result.kind === "aliased" && !result.terminal)
      await Promise.all(result.chain.at(-1).new_ids.map(checkResolves));
  }

  const property = fc.asyncProperty(STEPS, async (steps) => {
    const [model, ids] = [new Model(), new Set()];
    await Promise.all(plugins.flatMap((plugin) => [..."pqrstu"].map((each) => retract(plugin, each))));
    for (const [name, ...parts] of steps) {
      if (name === "restart") await restart(ids);
      else await apply(model, name, ...parts);
      await compare(model, ids);
    }
    await Promise.all([...ids].map(checkResolves));
  });
  await fc.assert(property, { seed: Number(process.env.SEED ?? 12), numRuns: Number(process.env.RUNS ?? 15) });
  assert.equal(accepted.size, 7, "every kind of step took effect");
});
