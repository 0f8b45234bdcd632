// What appointments and watches have in common: actions, refusals, limits, and the ways to create them.
import assert from "node:assert/strict";
import { test } from "node:test";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { connect } from "../../steward/store/sqlite.ts";
import { LineClient, rpc } from "../support/lines.ts";
import { catalogueOf, IN_PROCESS, installSdk } from "../support/plugins.ts";
import { acked, currentSeq, range, subclassOf } from "../support/streams.ts";
import {
  ADMIN,
  AUTOMATING,
  composite,
  cron,
  DAY,
  daily,
  HOUR,
  inZone,
  is,
  matching,
  note,
  notesTo,
  once,
  onHappening,
  onState,
  periodic,
  TimedDevice,
} from "./timed-device.ts";

const START = "2030-01-01T00:00";
const PRESS = onHappening("plugin_event");

test("an action has the rights that its real creator has when it fires", async (t) => {
  const timed = await TimedDevice.start(t, START);
  const { plugin, device } = timed;
  const action = note("x", { target_shelf: "test.b" });
  const target = await device.cast("b");
  await timed.boot(START);
  // The client borrows the plugin's name.
  const creator = plugin.name;
  const bySubject = note("x", { subject: await target.create("lamp", "lamp") });
  await timed.client.call("create_appointment", {
    creator,
    spec: { appointment_id: "client", ...periodic(DAY) },
    action,
  });
  await timed.client.call("create_watch", {
    creator,
    spec: { watch_id: "client", condition: PRESS },
    action: bySubject,
  });
  await acked(
    plugin.send("create_appointment", { spec: { appointment_id: "plugin", ...periodic(DAY) }, action: bySubject }),
    plugin.send("create_watch", { spec: { watch_id: "plugin", condition: PRESS }, action }),
  );

  const outcomesUnder = async (rule, at) => {
    device.write("etc/evo/client_acl.toml", `[shelves."test.b"]\n${rule}\n`);
    await timed.boot(at);
    await plugin.emit("press");
    await timed.listener.heard("watch_fired", 2);
    await timed.listener.heard("appointment_fired", 2);
    await timed.advance(0);
    const outcomes = (id) =>
      ["appointment_fired", "watch_fired"].map((type) => timed.told(type, id)[0].dispatch_outcome);
    return [outcomes("client"), outcomes("plugin")];
  };
  const [OK, DENIED] = ["ok", "error: permission_denied/shelf_not_granted"].map((outcome) => [outcome, outcome]);
  assert.deepEqual(await outcomesUnder("allow_local = true", "2030-01-02T00:00"), [OK, DENIED]);
  assert.deepEqual(await outcomesUnder('allow_local = false\nallow_plugins = ["org.test.a"]', "2030-01-03T00:00"), [
    DENIED,
    OK,
  ]);
  assert.equal(notesTo(target).length, 4);
});

test("actions, refusals and the ways to create", async (t) => {
  const slots = ["b", "c"].map((name) => `[[racks.shelves.slots]]\nname = "${name}"\nadmit = ["org.test.${name}"]`);
  const pair = {};
  const prepare = async ({ device }) => {
    for (const name of ["b", "c"]) pair[name] = await device.cast(name, { target: { shelf: "test.pair" } });
    const source = `const action = (payload) => ({ target_shelf: "test.a", request_type: "note", payload });
      const plugin = definePlugin({
        async load(context) {
          await context.createAppointment({ appointment_id: "tick", recurrence: { kind: "periodic", interval_ms: ${DAY} } }, action("sdk tick"));
          await context.createWatch({ watch_id: "press", condition: ${JSON.stringify(PRESS)} }, action("sdk press"));
        },
        requests: {
          echo() {}, fail() {}, hang() {},
          async note(_, { context }) { await context.cancelAppointment("tick"); await context.cancelWatch("press"); },
        },
      });`;
    await installSdk(device, "sdk", source, IN_PROCESS, AUTOMATING);
  };
  const catalogue = catalogueOf(["a", "sdk", "pair"], slots.join("\n"));
  const timed = await TimedDevice.start(t, START, { catalogue, prepare });
  const { client, device, plugin } = timed;

  await t.test("the SDK creates and cancels both", async () => {
    const round = async () => {
      await plugin.emit("press");
      await timed.advance(DAY);
      return [timed.count("sdk tick"), timed.count("sdk press")];
    };
    assert.deepEqual(await round(), [1, 1]);
    await client.call("request", { shelf: "test.sdk", request_type: "note" });
    assert.deepEqual(await round(), [1, 1]);
    assert.equal(timed.told("watch_cancelled", "press")[0].cancelled_by, "org.test.sdk");
  });

  await t.test("an action goes to its slot or its subject, and a failure is told by class alone", async () => {
    const actions = {
      slot: [note({ to: ["slot"] }, { target_shelf: "test.pair", slot: "c" }), "ok"],
      subject: [note("subject", { subject: await pair.b.create("lamp", "lamp") }), "ok"],
      nowhere: [note(1, { target_shelf: "test.none" }), "error: not_found/unknown_shelf"],
      failing: [{ ...note("transient"), request_type: "fail" }, "error: transient"],
    };
    for (const [id, [action]] of Object.entries(actions))
      await timed.appoint(id, periodic(HOUR, { max_fires: 1 }), action);
    await timed.advance(HOUR);
    await timed.listener.heard("appointment_fired", 1 + 4);
    for (const [id, [, outcome]] of Object.entries(actions))
      assert.equal(timed.told("appointment_fired", id)[0].dispatch_outcome, outcome);
    assert.deepEqual([notesTo(pair.b), notesTo(pair.c)], [["subject"], [{ to: ["slot"] }]]);
  });

  await t.test("JSON-RPC and the typed client see what evo's dialect sees", async (t) => {
    const lines = await LineClient.connect(t, device.socket);
    const appointment = { creator: "rpc", spec: { appointment_id: "a", ...once("2031-01-01T00:00") }, action: note(1) };
    const denied = await lines.exchange(rpc(1, "create_appointment", appointment));
    assert.equal(subclassOf(denied.error.data), "appointments_admin_not_granted");
    await lines.exchange(rpc(2, "negotiate", { capabilities: ADMIN }));
    const { result } = await lines.exchange(rpc(3, "create_appointment", appointment));
    assert.equal(result.next_fire_ms, appointment.spec.recurrence.fire_at_ms);
    const typed = await device.client(...ADMIN);
    await typed.call("create_watch", { creator: "rpc", spec: { watch_id: "w", condition: PRESS }, action: note(1) });
    for (const op of ["list_appointments", "list_watches"]) {
      const answer = await client.call(op);
      assert.equal(answer.entries.filter(({ creator }) => creator === "rpc").length, 1);
      assert.deepEqual((await lines.exchange(rpc(4, op))).result, answer);
    }
  });

  await t.test("a plugin needs the capability in its manifest", async () => {
    const answers = await Promise.all([
      pair.b.send("create_appointment", { spec: { appointment_id: "a", ...periodic(DAY) }, action: note(1) }),
      pair.b.send("create_watch", { spec: { watch_id: "w", condition: PRESS }, action: note(1) }),
    ]);
    assert.deepEqual(answers.map(subclassOf), [
      "appointments_capability_not_declared",
      "watches_capability_not_declared",
    ]);
  });

  await t.test("an invalid spec is refused with its field named, and changes nothing", async () => {
    const on = (recurrence) => ({ time: "07:00", recurrence });
    const appointments = [
      [daily("24:00"), "bad_recurrence", "spec.time"],
      [daily(undefined), "bad_recurrence", "spec.time"],
      [daily("07:00", inZone("Europe/Pariss")), "bad_recurrence", "spec.zone.zone", "Europe/Paris"],
      [daily("07:00", { except: ["2030-01-01", "2030-02-30"] }), "bad_recurrence", "spec.except[1]"],
      [on({ kind: "weekly", days: [] }), "bad_recurrence", "spec.recurrence.days"],
      [on({ kind: "monthly", day_of_month: 32 }), "bad_recurrence", "spec.recurrence.day_of_month"],
      [on({ kind: "yearly", month: 13, day: 1 }), "bad_recurrence", "spec.recurrence.month"],
      [on({ kind: "yearly", month: 2, day: 30 }), "bad_recurrence", "spec.recurrence"],
      [on({ kind: "one_shot", fire_at_ms: 2e15 }), "bad_recurrence", "spec.recurrence.fire_at_ms"],
      [periodic(0), "bad_recurrence", "spec.recurrence.interval_ms"],
      ...["* * * * * *", "61 * * * *", "*/0 * * * *", "2030-01-01T00:00:00", "@reboot", " "].map((expr) => [
        cron(expr),
        "bad_recurrence",
        "spec.recurrence.expr",
      ]),
      [cron("0 0 31 2,4,6,9,11 *"), "bad_recurrence", "spec.recurrence"],
      [on({ kind: "hourly" }), "invalid_json", "spec.recurrence"],
      [daily("07:00", { max_fires: -1 }), "invalid_json", "spec.max_fires"],
    ];
    const nested = (depth) => (depth === 0 ? PRESS : composite("all", nested(depth - 1)));
    const state = (predicate) => onState("x", predicate);
    const watches = [
      [{ condition: PRESS, trigger: { kind: "level", cooldown_ms: 999 } }, "bad_spec", "spec.trigger.cooldown_ms"],
      ...[
        [composite("any"), "bad_spec", "spec.condition.terms"],
        [composite("not", PRESS, PRESS), "bad_spec", "spec.condition.terms"],
        [nested(9), "bad_spec", "terms[0] is nested"],
        [composite("any", ...range(1, 256).map(() => PRESS)), "bad_spec", "spec.condition has more"],
        [composite("all", PRESS, { kind: "subject_state" }), "invalid_json", "spec.condition.terms[1]"],
        [state({ kind: "in_range", field: "n", lower: 2, upper: 1 }), "bad_spec", "spec.condition.predicate.lower"],
        [state(matching("(a)\\1")), "bad_spec", "spec.condition.predicate.pattern"],
        [
          composite("any", state(matching("a{600}")), state(matching("b{600}"))),
          "bad_spec",
          "terms[1].predicate.pattern",
        ],
      ].map(([condition, ...rest]) => [{ condition }, ...rest]),
    ];
    await timed.appoint("kept", daily("07:00"));
    await timed.watch("kept", nested(8));
    const all = async () => [
      await client.call("list_appointments"),
      await client.call("list_watches"),
      await currentSeq(client),
    ];
    const before = await all();
    for (const [kind, cases, valid] of [
      ["appointment", appointments, daily("08:00")],
      ["watch", watches, { condition: PRESS }],
    ]) {
      const create = (spec, action) =>
        client.call(`create_${kind}`, { creator: "ui", spec: { [`${kind}_id`]: "kept", ...spec }, action });
      for (const [spec, subclass, ...words] of cases) {
        const answer = await create(spec, note(1));
        assert.equal(subclassOf(answer), subclass, JSON.stringify([spec, answer]));
        for (const word of words) assert.ok(answer.error.message.includes(word), answer.error.message);
      }
      assert.match((await create(valid, note(1, {}))).error.message, /action\.target_shelf/);
    }
    assert.deepEqual(await all(), before);
  });

  await t.test("each creator has a limit, under which it may still replace and cancel", async () => {
    const kinds = { appointment: once("2031-01-01T00:00"), watch: { condition: onState("x", is("on", true)) } };
    for (const [kind, spec] of Object.entries(kinds)) {
      const fields = (id) => ({ spec: { [`${kind}_id`]: `${id}`, ...spec }, action: note(1) });
      const create = (id) => plugin.send(`create_${kind}`, fields(id));
      await acked(range(1, LIMITS.entriesPerCreator).map(create));
      assert.deepEqual((await create("more")).details, { subclass: "quota_exceeded", limit: "entriesPerCreator" });
      assert.equal((await client.call(`create_${kind}`, { creator: "ui", ...fields("more") })).error, undefined);
      await acked(create(1));
      await acked(plugin.send(`cancel_${kind}`, { [`${kind}_id`]: "1" }));
      await acked(create("more"));
      assert.equal(subclassOf(await create(1)), "quota_exceeded");
    }
  });
});

test("a stored entry that is no longer valid is cancelled, and the steward starts", async (t) => {
  const timed = await TimedDevice.start(t, START);
  await timed.appoint("stale", daily("07:00", inZone("Europe/Paris")));
  await timed.watch("stale", onState("x", matching("fine")));
  await timed.device.stop();
  const database = connect(timed.device.path("var/lib/evo/state/evo.db"));
  database.exec("UPDATE appointments SET record = replace(record, 'Paris', 'Atlantis')");
  database.exec("UPDATE watches SET record = replace(record, 'fine', '(')");
  database.close();
  await timed.boot(START);
  const told = timed.listener.happenings("appointment_cancelled", "watch_cancelled");
  assert.deepEqual(
    told.map(({ cancelled_by }) => cancelled_by),
    ["steward", "steward"],
  );
});
