import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { Device } from "../support/device.ts";
import { assertRefused } from "../support/identity.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { installSdk, NO_RESTART, serving } from "../support/plugins.ts";
import { CONFIRM, formOf, KINDS, open, PASSWORD, RESPONDER, TEXT } from "../support/prompts.ts";
import { acked, quiet, range, replay } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

const YES = { kind: "confirm", confirmed: true };
const BY_PLUGIN = { kind: "cancelled", by: "plugin" };

/** By kind: answers that do not fit the prompt in `KINDS`, each with the field that its refusal names. */
const MISFITS = {
  text: [[{ value: "R2D2" }, "value"]],
  date_time: ["2031-02-29T07:30", "2032-02-29", "2032-02-29T24:00", "2032-02-29T07:30+99:99"].map((value) => [
    { value },
    "value",
  ]),
  select: [[{ option_id: "green" }, "option_id"]],
  select_with_other: [
    [{}, "option_id"],
    [{ option_id: "red", other: "x" }, "option_id"],
    [{ option_id: "x" }, "option_id"],
    [{ other: "" }, "other"],
  ],
  multi_select: [
    [{ option_ids: ["red", "green"] }, "option_ids[1]"],
    [{ option_ids: ["red", "red"] }, "option_ids"],
  ],
  multi_field: [
    [{ fields: { sure: YES } }, "fields.user"],
    [{ fields: { user: YES, sure: YES } }, "fields.user.kind"],
    [{ fields: { user: { kind: "text" }, sure: YES } }, "fields.user"],
    [{ fields: { stray: YES } }, "fields"],
  ],
};

test("prompts", async (t) => {
  const device = new Device(t);
  const [plugin, other] = [await device.cast("a"), await device.cast("b", NO_RESTART)];
  const clock = new ManualClock();
  await device.embed(clock);
  let responder = await device.raw(RESPONDER);
  const openIds = async () =>
    (await responder.call("list_user_interactions")).prompts.map(({ prompt }) => prompt.prompt_id);
  const answer = (prompt_id, response, more) =>
    responder.call("answer_user_interaction", { plugin: plugin.name, prompt_id, response, ...more });
  const withdraw = (prompt_id, by = plugin) => acked(by.send("withdraw_user_interaction", { prompt_id }));

  for (const [type, fields] of KINDS) {
    const { kind } = type;
    await t.test(`${kind}: the prompt stays open until an answer fits`, async () => {
      const { outcome } = await open(plugin, kind, type);
      const [listed] = (await responder.call("list_user_interactions")).prompts;
      assert.deepEqual([listed.plugin, listed.prompt], [plugin.name, { prompt_id: kind, prompt_type: type }]);
      for (const [wrong, wrongFields] of KINDS.filter(([each]) => each !== type))
        assertRefused(await answer(kind, { kind: wrong.kind, ...wrongFields }), "invalid_response", /^response\.kind/);
      for (const [misfit, field] of MISFITS[kind] ?? []) {
        const { error } = await answer(kind, { kind, ...misfit });
        assert.equal(error?.message.split(/[ :]/)[0], `response.${field}`, JSON.stringify(misfit));
      }
      assert.equal((await answer(kind, { kind, ...fields })).answered, true);
      assert.deepEqual(await outcome, { kind: "answered", response: { kind, ...fields } });
      assertRefused(await answer(kind, { kind, ...fields }), "prompt_not_found");
    });
  }

  await t.test("the date and time pickers each take their own form", async () => {
    for (const [picker, wrong, right] of [
      ["date", "2030-01-01T10:00", "2030-01-01"],
      ["time", "7:30", "07:30:15"],
    ]) {
      await open(plugin, picker, { kind: "date_time", label: "When", picker });
      assertRefused(await answer(picker, { kind: "date_time", value: wrong }), "invalid_response");
      assert.equal((await answer(picker, { kind: "date_time", value: right })).answered, true);
    }
  });

  await t.test("a prompt that no answer could meet is refused, and replaces nothing", async () => {
    await open(plugin, "kept", CONFIRM);
    const twice = [1, 2].map(() => ({ id: "x", label: "X" }));
    const deep = range(0, LIMITS.promptDepth).reduce((inner) => formOf({ inner }), CONFIRM);
    for (const [type, message] of [
      [{ kind: "select", label: "?", options: [] }, /options must not be empty/],
      [{ kind: "multi_select", label: "?", options: twice }, /options has an id twice/],
      [{ ...TEXT, validation_regex: "(" }, /validation_regex/],
      [{ kind: "external_redirect", url: "javascript:void 0" }, /url/],
      [formOf({}), /fields needs/],
      [formOf({ name: { ...TEXT, validation_regex: "(" } }), /fields\[0\]\.field_type\.validation_regex/],
      [deep, /nested/],
    ])
      assertRefused(await (await open(plugin, "kept", type)).outcome, "invalid_prompt", message);
    assert.equal((await answer("kept", YES)).answered, true);
  });

  await t.test("there is one responder at a time, and the next finds the prompt open", async () => {
    const { outcome } = await open(plugin, "next", CONFIRM);
    const second = await device.raw();
    const isGranted = async () => (await second.call("negotiate", { capabilities: [RESPONDER] })).granted.length > 0;
    assert.equal(await isGranted(), false);
    assertRefused(await second.call("list_user_interactions"), `${RESPONDER}_not_granted`);
    responder.close();
    await eventually("the first to leave", isGranted);
    await second.call("negotiate", { capabilities: [] });
    responder = await device.raw(RESPONDER);
    await responder.call("cancel_user_interaction", { plugin: plugin.name, prompt_id: "next" });
    assert.deepEqual(await outcome, { kind: "cancelled", by: "consumer" });
  });

  await t.test("a prompt times out after its time, a minute by default and a day at most", async () => {
    const short = await open(plugin, "short", CONFIRM, { timeout_ms: 500 });
    await open(plugin, "default", CONFIRM);
    await open(plugin, "long", CONFIRM, { timeout_ms: 1e12 });
    const { prompts } = await responder.call("list_user_interactions");
    assert.deepEqual(
      prompts.map(({ deadline_ms }) => deadline_ms - clock.now()),
      [500, 60_000, 86_400_000],
    );
    await clock.advance(499);
    assert.equal((await openIds()).length, 3);
    await clock.advance(1);
    assert.deepEqual(await short.outcome, { kind: "timed_out" });
    await clock.advance(59_500, () => Promise.all([quiet(plugin), quiet(other)]));
    assert.deepEqual(await openIds(), ["long"]);
    await withdraw("long");
  });

  await t.test("the plugin is told how long it may keep an answer, and the steward keeps none", async () => {
    const { outcome } = await open(plugin, "keep", CONFIRM, { retention_hint: "until_revoked" });
    await answer("keep", YES, { retain_for: "session" });
    assert.equal((await outcome).retain_for, "session");
    await open(plugin, "keep", CONFIRM);
    assert.deepEqual(await openIds(), ["keep"]);
    await withdraw("keep");
  });

  await t.test("a plugin replaces or withdraws only its own prompt", async () => {
    const first = await open(plugin, "same", TEXT);
    const second = await open(plugin, "same", CONFIRM);
    assert.deepEqual(await first.outcome, BY_PLUGIN);
    await withdraw("same", other);
    assert.deepEqual(await openIds(), ["same"]);
    await withdraw("same");
    assert.deepEqual([await second.outcome, await openIds()], [BY_PLUGIN, []]);
  });

  await t.test("each plugin has a limit, and a crash closes its prompts", async () => {
    const listener = await device.listen();
    await Promise.all(range(1, LIMITS.promptsPerPlugin).map((n) => open(other, `p${n}`, CONFIRM)));
    assertRefused(await (await open(other, "one more", CONFIRM)).outcome, "quota_exceeded");
    await open(plugin, "unaffected", CONFIRM);
    other.crash();
    await listener.heard("prompt_closed", LIMITS.promptsPerPlugin);
    assert.deepEqual(await openIds(), ["unaffected"]);
  });
});

const CARELESS = `const plugin = definePlugin({
  requests: {
    async ask(prompt_type, { context }) {
      const outcome = await context.prompt({ prompt_id: "login", prompt_type });
      const { value } = outcome.response.fields.secret;
      console.log(outcome.response.fields);
      console.log("as JSON", JSON.stringify(outcome));
      console.error("Error: cannot log in with", value);
      setImmediate(() => process.exit(1));
    },
    withdraw(_, { context }) {
      const withdrawal = new AbortController();
      const asked = context.prompt({ prompt_id: "brief", prompt_type: { kind: "confirm", message: "?" } }, withdrawal.signal);
      withdrawal.abort();
      return asked;
    },
  },
});`;

test("a password reaches no log, happening or file, though the plugin prints it and dies", async (t) => {
  const device = new Device(t);
  await installSdk(device, "a", CARELESS, serving("ask", "withdraw"), NO_RESTART);
  const client = await device.start({ args: ["--log-level", "trace"] });
  const request = (request_type, payload) => client.call("request", { shelf: "test.a", request_type, payload });
  assert.deepEqual((await request("withdraw", 0)).payload, BY_PLUGIN);

  const responder = await device.raw(RESPONDER);
  void request("ask", formOf({ secret: PASSWORD }));
  await eventually("the prompt", async () => (await responder.call("list_user_interactions")).prompts.length > 0);
  const secret = { kind: "password", value: `Xyzzy"Plugh\\'é` };
  const answer = (response) =>
    responder.call("answer_user_interaction", { plugin: "org.test.a", prompt_id: "login", response });
  const refusals = [
    await answer(secret),
    await answer({ kind: "multi_field", fields: { secret: { ...secret, kind: "pin" } } }),
  ];
  assert.ok(refusals.every(({ error }) => error));
  await answer({ kind: "multi_field", fields: { secret } });

  const report = await eventually("the crash", () =>
    device.report("org.test.a").then((each) => each.last_error && each),
  );
  assert.match(report.last_error, /cannot log in with \[secret\]/);
  await eventually("the output", () => /as JSON.*\[secret\]/.test(device.log));
  const happenings = await replay(device, 0);
  // A kill leaves the write-ahead log to be searched too.
  await device.stop("SIGKILL");
  const state = device.path("var/lib/evo/state");
  const files = fs.readdirSync(state, { withFileTypes: true }).filter((entry) => entry.isFile());
  const stored = files.map(({ name }) => fs.readFileSync(`${state}/${name}`, "latin1"));
  assert.match(stored.join(), /prompt_closed/);
  for (const text of [device.log, JSON.stringify([refusals, report, happenings]), ...stored])
    assert.doesNotMatch(text, /Xyzzy|Plugh/);
});
