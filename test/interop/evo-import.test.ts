import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { at, edge } from "../support/actor.ts";
import { runCommand } from "../support/commands.ts";
import { CATALOGUE, WARDEN } from "../support/device.ts";
import { toBase64 } from "../support/frames.ts";
import { Installation, needsEvo } from "../support/installation.ts";
import { serving } from "../support/plugins.ts";
import { acked, replay } from "../support/streams.ts";

const GRANTS = ["resolve_claimants", "plugins_admin", "appointments_admin", "reconciliation_admin", "grammar_admin"];
const MORE = `[[racks]]
name = "more"
family = "domain"
charter = "For tests."
shelves = [{ name = "factory", shape = 1 }]
[[reconciliation_pairs]]
id = "p"
composer_shelf = "test.b"
warden_shelf = "test.warden"
trigger_variants = ["flight_mode_changed"]
`;
const FACTORY = {
  target: { shelf: "more.factory" },
  kind: { instance: "factory" },
  capabilities: { factory: { max_instances: 4, instance_ttl_seconds: 0 } },
};
const note = (payload) => ({ target_shelf: "test.a", request_type: "note", payload });

/** Has evo store one of everything, and gives the subjects' ids by addressing. */
async function furnish(site) {
  site.setCatalogue(`${CATALOGUE}${MORE}[[subjects]]\nname = "relic"\n`);
  const a = await site.cast("a", { capabilities: { admin: true, appointments: true } });
  const b = await site.cast("b", serving("compose"));
  const [warden, factory] = [await site.cast("warden", WARDEN), await site.cast("factory", FACTORY)];
  await site.cast("c");
  b.requests.compose = ({ generation }) => ({ volume: generation });
  await site.boot("evo");
  const ids = { relic: await a.create("relic", "relic") };
  await site.stop("SIGKILL");
  site.setCatalogue(CATALOGUE + MORE);
  await site.boot();

  for (const name of ["lamp", "left", "right", "gone", "rival-1", "rival-2"]) ids[name] = await a.create("lamp", name);
  ids.whole = await a.create("lamp", ["half-1", "half-2"]);
  ids.room = await b.create("room", "room");
  const claims = [{ kind: "equivalent", a: at("lamp"), b: at("Küche"), confidence: "asserted" }];
  const partition = [[at("half-1")], [at("half-2")]];
  for (const step of [
    () => a.announce("lamp", ["lamp", "Küche"], { claims }),
    () => a.setState("lamp", { on: true, at: { plugin: "mine" } }),
    ...["lamp", "left", "half-1", "gone"].map((name) => () => a.relate(name, "in", "room")),
    () => b.relate("lamp", "in", "room"),
    () => a.relate("room", "near", "half-1"),
    () => a.relate("left", "near", "half-1"),
    () => b.relate("right", "in", "room"),
    () => b.relate("lamp", "near", "rival-1"),
    () => b.relate("lamp", "near", "rival-2"),
    () => a.send("forced_retract_claim", { target_plugin: b.name, ...edge("lamp", "near", "rival-2") }),
    () => a.send("suppress_relation", { ...edge("lamp", "near", "rival-1"), reason: "wrong" }),
    () => a.send("merge_subjects", { target_a: at("left"), target_b: at("right"), reason: "one lamp" }),
    () => a.send("split_subject", { source: at("half-1"), partition, strategy: "to_both", explicit_assignments: [] }),
    () => a.send("suppress_relation", { ...edge("half-2", "in", "room"), reason: "after the split" }),
    () => a.send("retract_relation", { retraction: edge("room", "near", "half-2") }),
    () => a.send("retract_subject", { addressing: at("gone") }),
    () => b.announce("lamp", ["rival-1", "rival-2"]),
    () => a.emit("hello", { plugin: "mine", at: { secs_since_epoch: 1 } }),
    () => factory.send("announce_instance", { announcement: { instance_id: "one", payload: [] } }),
    () => {
      const spec = { appointment_id: "dawn", time: "06:00", recurrence: { kind: "yearly", month: 6, day: 21 } };
      return a.send("create_appointment", { spec, action: note("dawn") });
    },
  ])
    await acked(step());
  for (const name of ["left", "half-1", "half-2"]) ids[`new ${name}`] = await a.idOf(name);

  const client = await site.raw(...GRANTS);
  const call = async (op, fields) => {
    const answer = await client.call(op, fields);
    assert.equal(answer.error, undefined, JSON.stringify(answer));
    return answer;
  };
  const { handle } = await call("take_custody", { shelf: "test.warden", custody_type: "play", payload_b64: "" });
  await acked(warden.send("report_custody_state", { handle, payload: toBase64("playing"), health: "healthy" }));
  await call("reconcile_pair_now", { pair: "p" });
  await call("disable_plugin", { plugin: "org.test.c", reason: "noisy" });
  const fire_at_ms = Date.UTC(new Date().getFullYear() + 2, 0);
  const spec = { appointment_id: "later", recurrence: { kind: "one_shot", fire_at_ms } };
  await call("create_appointment", { creator: "com.acme.ui", spec, action: note("later") });
  return { ids, a };
}

/** Steward's additions, and times: evo reads the clock once for its memory and again for its database. */
const UNCOMPARED = /^(facets|claims|detail|current_seq|\w+_at_ms)$/;

/** Lists are sorted, since evo's order changes from run to run. */
const comparable = (answer) =>
  JSON.parse(JSON.stringify(answer), (key, value) => {
    if (UNCOMPARED.test(key)) return undefined;
    // evo works it out anew from a monotonic clock, to within a millisecond or so.
    if (key === "next_fire_ms") return Math.round(value / 60_000);
    if (Array.isArray(value)) return value.sort((x, y) => JSON.stringify(x).localeCompare(JSON.stringify(y)));
    return value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : value;
  });

/** What a client can learn of the subjects. */
async function surveySubjects(site, ids) {
  const client = await site.raw();
  const answers = {};
  for (const op of ["list_subjects", "list_relations", "enumerate_addressings"]) answers[op] = await client.call(op);
  const scope = { relation_predicates: ["in", "near"], direction: "both" };
  for (const [name, id] of Object.entries(ids)) {
    answers[`alias of ${name}`] = await client.call("describe_alias", { subject_id: id });
    answers[`projection of ${name}`] = await client.call("project_subject", { canonical_id: id, scope });
  }
  return comparable(answers);
}

/** What outlives a clean stop of evo too. */
async function surveyRest(site, log) {
  const client = await site.raw(...GRANTS);
  const tokens = [...new Set(log.flatMap(({ happening }) => happening.claimant_token ?? []))];
  return comparable({
    appointments: await client.call("list_appointments"),
    pair: await client.call("project_reconciliation_pair", { pair: "p" }),
    plugins: (await client.call("list_plugins")).plugins.map(({ name }) => name),
    names: (await client.call("resolve_claimants", { tokens })).resolutions.map((each) => [
      each.token,
      each.plugin_name,
    ]),
  });
}

const filesOf = ({ database }) =>
  ["", "-wal", "-shm"].map((suffix) => fs.existsSync(database + suffix) && fs.readFileSync(database + suffix));

/** Stops evo, imports and starts Steward, checking all that holds however evo was stopped. */
async function move(site, signal) {
  const log = await replay(site, 1);
  const rest = await surveyRest(site, log);
  assert.deepEqual([rest.appointments.entries.length, rest.pair.generation, rest.plugins.length], [2, 1, 4]);
  assert.match((await runCommand(site, "import", "evo")).stderr, /evo\.sock: evo is running/);
  await site.stop(signal);
  const files = filesOf(site);
  assert.match((await site.cli("run")).stderr, /steward import evo --root /);
  const { code, stderr } = await runCommand(site, "import", "evo");
  assert.equal(code, 0, stderr);
  await site.boot("steward");
  assert.deepEqual((await replay(site, 1)).slice(0, log.length), log);
  assert.deepEqual((await replay(site, log.at(-2).seq))[0], log.at(-1));
  assert.deepEqual(await surveyRest(site, log), rest);
  assert.deepEqual(filesOf(site), files);
  return stderr;
}

test("after evo is killed, what it held answers the same under Steward", { skip: needsEvo() }, async (t) => {
  const site = new Installation(t);
  const { ids, a } = await furnish(site);
  const subjects = await surveySubjects(site, ids);
  assert.equal(subjects.list_relations.relations.length, 8);
  const orphans = async () => comparable(await (await site.raw("grammar_admin")).call("list_grammar_orphans"));
  const playing = async () =>
    (await (await site.raw()).call("list_active_custodies")).active_custodies.find(
      (each) => each.custody_type === "play",
    );
  const [orphansBefore, held] = [await orphans(), await playing()];

  assert.equal(await move(site, "SIGKILL"), "");
  assert.deepEqual(await surveySubjects(site, ids), subjects);
  assert.deepEqual(await orphans(), orphansBefore);
  const { claimant_token, handle_id, last_state, state } = await playing();
  assert.deepEqual(
    [claimant_token, handle_id, last_state, state.kind],
    [held.claimant_token, held.handle_id, held.last_state, "aborted"],
  );
  const { facets } = await (await site.raw()).call("project_subject", { canonical_id: ids.lamp });
  assert.deepEqual(facets, { state: { on: true, at: { plugin: "mine" } } });
  assert.equal(await a.create("lamp", "lamp"), ids.lamp);

  await site.stop();
  const back = await site.boot("evo");
  assert.equal((await back.call("describe_alias", { subject_id: ids.lamp })).result.kind, "found");
});

test("after evo stops cleanly, its aliases, tokens and cursors still answer", { skip: needsEvo() }, async (t) => {
  const site = new Installation(t);
  const { ids } = await furnish(site);
  assert.match(await move(site, "SIGTERM"), /no subject was stored/);
  const aliases = async () => {
    const client = await site.raw();
    const answers = [];
    for (const subject_id of Object.values(ids)) answers.push(await client.call("describe_alias", { subject_id }));
    return answers;
  };
  const underSteward = await aliases();
  assert.deepEqual(new Set(underSteward.map(({ result }) => result.kind)), new Set(["aliased"]));
  await site.stop();
  await site.boot("evo");
  assert.deepEqual(underSteward, await aliases());
});
