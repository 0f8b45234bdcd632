import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { test } from "node:test";
import { deriveToken } from "../../steward/fabric/fabric.ts";
import { systemClock } from "../../steward/protocol/clock.ts";
import { connect } from "../../steward/store/sqlite.ts";
import { runCommand } from "../support/commands.ts";
import { Device } from "../support/device.ts";
import { replay } from "../support/streams.ts";

const DATABASE = "var/lib/evo/state/evo.db";
const A = "org.test.a";
const TOKEN = deriveToken(A, "secret");
const EDGE = "source_id predicate target_id";

/** Only the columns that the import reads. */
const COLUMNS = {
  schema_version: "version",
  meta: "key value",
  subjects: "id subject_type created_at_ms modified_at_ms forgotten_at_ms",
  subject_addressings: "subject_id scheme value claimant asserted_at_ms",
  claim_log: "log_id kind claimant payload",
  aliases: "alias_id old_id new_id kind recorded_at_ms admin_plugin reason",
  relations: `${EDGE} suppressed_admin_plugin suppressed_at_ms suppression_reason`,
  relation_claimants: `${EDGE} claimant asserted_at_ms`,
  happenings_log: "seq at_ms payload",
  pending_conflicts: "canonical_ids_json addressings_json resolved_at_ms",
  custodies: "plugin handle_id shelf custody_type state_kind state_reason started_at_ms last_updated_at_ms",
  custody_state: "plugin handle_id payload health reported_at_ms",
  installed_plugins: "plugin_name enabled last_state_reason last_state_changed_at_ms",
  reconciliation_state: "pair_id generation applied_state applied_at_ms",
  pending_grammar_orphans:
    "subject_type first_observed_at last_observed_at count status accepted_reason accepted_at migration_id",
  prompts: "state",
  appointments:
    "creator appointment_id spec_json action_json state next_fire_at_ms created_at_ms fires_completed last_fired_at_ms",
};

/** A root with a database of evo's shape. A row gives its first columns; objects are stored as JSON. */
function deviceWith(t, rows = {}) {
  const device = new Device(t);
  const database = connect(device.write(DATABASE, ""));
  database.exec("PRAGMA synchronous = OFF");
  const all = { schema_version: [[13]], meta: [["instance_id", "secret"]], ...rows };
  for (const [table, list] of Object.entries(COLUMNS)) {
    const columns = list.split(" ");
    database.exec(`CREATE TABLE ${table} (${columns})`);
    const insert = database.prepare(`INSERT INTO ${table} VALUES (${columns.map(() => "?")})`);
    for (const row of all[table] ?? [])
      insert.run(
        ...columns.map((_, at) => (row[at]?.constructor === Object ? JSON.stringify(row[at]) : (row[at] ?? null))),
      );
  }
  database.close();
  return device;
}

const importing = (device) => runCommand(device, "import", "evo");
const stateOf = (device) => {
  const folder = path.dirname(device.path(DATABASE));
  return fs.readdirSync(folder).map((name) => [name, fs.readFileSync(path.join(folder, name))]);
};

test("an imported database answers with evo's ids, tokens and seqs", async (t) => {
  const now = Date.now();
  const logged = (seq, fields) => [seq, now, { at: { secs_since_epoch: 7, nanos_since_epoch: 5e6 }, ...fields }];
  const rewritten = { type: "relation_rewritten", admin_plugin: A, predicate: "in", target_id: "room" };
  const appointment = (creator, recurrence = { kind: "one_shot", fire_at_ms: now }) => {
    const spec = { appointment_id: "x", recurrence, miss_policy: { kind: "catchup" } };
    return [creator, "x", spec, { target_shelf: "test.a", request_type: "note", payload: 1 }, "pending", now, 1, 0];
  };
  const edges = ["old", "older"].map((source) => [source, "in", "room"]);
  const device = deviceWith(t, {
    subjects: [
      ["lamp", "lamp", 1, 2],
      ["room", "room", 1, 2],
    ],
    subject_addressings: ["lamp", "room"].map((id) => [id, "test", id, A, 1]),
    aliases: [[1, "old", "lamp", "merged", 3, A]],
    relations: edges,
    relation_claimants: edges.map((edge) => [...edge, A, 1]),
    happenings_log: [
      logged(38, { ...rewritten, old_subject_id: "old", new_subject_id: "lamp" }),
      logged(40, {
        type: "relation_suppressed",
        admin_plugin: A,
        source_id: "lamp",
        predicate: "in",
        target_id: "room",
      }),
      logged(41, { type: "subject_state_changed", plugin: A, canonical_id: "lamp", new_state: { plugin: "on" } }),
    ],
    installed_plugins: [["org.test.b", 0, "noisy", 1]],
    prompts: [["open"], ["answered"]],
    // A client's label may look like a plugin's name.
    appointments: [appointment("com.acme.ui"), appointment("broken", { kind: "cron", expr: "never" })],
  });
  await device.cast("a");
  const disabled = await device.cast("b");
  const original = fs.readFileSync(device.path(DATABASE));
  await assert.rejects(device.embed(systemClock), /steward import evo --root /);

  const { code, stderr } = await importing(device);
  assert.equal(code, 0, stderr);
  for (const note of [/1 relations/, /appointment broken\/x/, /1 open prompts/]) assert.match(stderr, note);
  const client = await device.embed(systemClock);

  const { subject, aliased_from } = await client.call("project_subject", { canonical_id: "old" });
  assert.deepEqual([aliased_from.terminal_id, subject.claimant_tokens], ["lamp", [TOKEN]]);
  const { chain, terminal } = (await client.call("describe_alias", { subject_id: "old" })).result;
  assert.deepEqual([chain[0].recorded_at_ms, terminal.created_at_ms, terminal.modified_at_ms], [3, 1, 2]);
  assert.deepEqual(subject.facets, { state: { plugin: "on" } });
  assert.deepEqual((await client.call("list_relations")).relations, [
    { source_id: "lamp", predicate: "in", target_id: "room", claimant_tokens: [TOKEN], suppressed: true },
  ]);
  const happening = { type: "subject_state_changed", at_ms: 7005, claimant_token: TOKEN, canonical_id: "lamp" };
  assert.deepEqual((await replay(device, 40))[0], {
    seq: 41,
    happening: { ...happening, new_state: { plugin: "on" } },
  });
  const { error } = await (await device.raw()).call("subscribe_happenings", { since: 38 });
  assert.match(JSON.stringify(error), /replay_window_exceeded/);
  const [fired] = await (await device.listen({ since: 41 })).heard("appointment_fired");
  assert.deepEqual([fired.creator, fired.dispatch_outcome], ["com.acme.ui", "ok"]);
  assert.equal(disabled.launches, 0);
  assert.deepEqual(fs.readFileSync(device.path(DATABASE)), original);
});

const changing = (sql) => (device) => {
  const database = connect(device.path(DATABASE));
  database.exec(sql);
  database.close();
};
const REFUSALS = {
  "a second import": [importing, /evo\.db\.steward: exists already/],
  "a running evo": [
    async (device, t) => {
      device.write("var/run/evo/.keep", "");
      const server = net.createServer().listen(device.socket);
      t.after(() => server.close());
      await once(server, "listening");
    },
    /evo\.sock: evo is running/,
  ],
  "no database": [(device) => fs.rmSync(device.path(DATABASE)), /evo\.db: does not exist/],
  "an empty file": [(device) => device.write(DATABASE, ""), /evo\.db: is not evo's database/],
  "a file cut short": [(device) => fs.truncateSync(device.path(DATABASE), 9000), /evo\.db: is damaged/],
  "another program's database": [changing("DROP TABLE schema_version"), /evo\.db: is not evo's database/],
  "another version's": [changing("UPDATE schema_version SET version = 14"), /evo\.db: has evo's schema 14/],
  "a missing table": [changing("DROP TABLE aliases"), /evo\.db: cannot be imported: .*aliases/],
  "a lost instance id": [changing("DELETE FROM meta"), /evo\.db: cannot be imported: .*instance_id/],
  "a row that is not JSON": [changing("INSERT INTO happenings_log VALUES (1, 1, '{')"), /evo\.db: cannot be imported/],
};

for (const [name, [prepare, message]] of Object.entries(REFUSALS))
  test(`${name} is refused, and nothing changes`, async (t) => {
    const device = deviceWith(t);
    await prepare(device, t);
    const before = stateOf(device);
    const { code, stderr } = await importing(device);
    assert.match(stderr, message);
    assert.equal(code, 1);
    assert.deepEqual(stateOf(device), before);
  });
