import assert from "node:assert/strict";
import { test } from "node:test";
import { failure, NEVER } from "../support/actor.ts";
import { CATALOGUE, Device, WARDEN } from "../support/device.ts";
import { fromBase64 } from "../support/frames.ts";
import { holdBack, once, refused } from "../support/lifecycle.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { reaches, serving } from "../support/plugins.ts";
import { acked } from "../support/streams.ts";

const withPair = (debounceMs = 100, triggers = '"plugin_event", "reconciliation_applied"') => `${CATALOGUE}
[[reconciliation_pairs]]
id = "mix"
composer_shelf = "test.a"
warden_shelf = "test.warden"
trigger_variants = [${triggers}]
debounce_ms = ${debounceMs}`;

/** A pair whose composer answers `{level: <generation>}`. */
async function stage(t) {
  const device = new Device(t, { catalogue: withPair() });
  device.write("etc/evo/plugins.d/org.test.a.toml", 'password = "hunter2-hunter2"\n');
  const composer = await device.cast("a", serving("compose"));
  composer.requests.compose = ({ generation }) => ({ level: generation });
  const warden = await device.cast("warden", WARDEN);
  const clock = new ManualClock();
  await device.embed(clock);
  await warden.called("take_custody");
  const client = await device.client("reconciliation_admin", "plugins_admin");
  const listener = await device.listen();
  return {
    ...{ device, composer, warden, clock, client, listener },
    trigger: () => acked(composer.emit("changed")),
    now: () => client.call("reconcile_pair_now", { pair: "mix" }),
    /** The count of `compose` requests, once all that the steward has sent has arrived. */
    async composed() {
      await composer.idOf("nothing");
      return composer.calls("handle_request").length;
    },
    /** The levels that the warden was given, once there are `count`. */
    levels: async (count = 0) =>
      (await warden.called("course_correct", count)).map(({ payload }) => fromBase64(payload).level),
  };
}

test("triggers", async (t) => {
  const { device, composer, warden, clock, client, listener, trigger, now, composed, levels } = await stage(t);

  await t.test("that follow each other within the debounce make one cycle", async () => {
    for (const _ of [1, 2, 3]) {
      await trigger();
      await clock.advance(99);
    }
    assert.equal(await composed(), 0);
    await clock.advance(1);
    const [{ pair, generation, applied_state }] = await listener.heard("reconciliation_applied");
    assert.deepEqual([pair, generation, applied_state], ["mix", 1, { level: 1 }]);
    assert.deepEqual(fromBase64(composer.calls("handle_request")[0].payload), { pair_id: "mix", generation: 1 });
    const [{ last_applied_at_ms }] = (await client.call("list_reconciliation_pairs")).pairs;
    assert.equal(last_applied_at_ms, clock.now());
  });

  await t.test("are not the pair's own outcome, nor other happenings", async () => {
    await composer.create("lamp", "desk", { state: 1 });
    await clock.advance(1000);
    assert.equal(await composed(), 1);
  });

  await t.test("that never pause put the cycle off by ten debounces at most", async () => {
    for (let step = 0; step < 12; step++) {
      assert.equal(await composed(), 1);
      await trigger();
      await clock.advance(90);
    }
    await listener.heard("reconciliation_applied", 2);
  });

  await t.test("during a cycle share the next, which waits for it", async () => {
    const letApply = holdBack(warden, "course_correct");
    const first = now();
    await levels(3);
    await trigger();
    await clock.advance(100);
    const others = [now(), now()];
    await client.call("list_plugins");
    assert.equal(await composed(), 3);
    letApply();
    await Promise.all([first, ...others]);
    assert.deepEqual(await levels(), [1, 2, 3, 4]);
    assert.deepEqual(
      warden.calls("take_custody").map(({ custody_type }) => custody_type),
      ["reconciliation"],
    );
  });

  await t.test("by hand need reconciliation_admin, and a pair that exists", async () => {
    const stranger = await device.client();
    await refused(stranger.call("reconcile_pair_now", { pair: "mix" }), "reconciliation_admin_not_granted");
    await refused(client.call("reconcile_pair_now", { pair: "max" }), "reconciliation_pair_not_found");
  });
});

test("the last good state", async (t) => {
  const { device, composer, warden, clock, client, listener, now, levels } = await stage(t);
  const lastFailure = async (count) => {
    const { generation, error_class, error_message } = (await listener.heard("reconciliation_failed", count)).at(-1);
    return `${generation} ${error_class} ${error_message}`;
  };
  await now();

  await t.test("is applied again after an apply that fails, which uses up no generation", async () => {
    once(warden, "course_correct", () => failure("transient"));
    await now();
    assert.deepEqual([await levels(), await lastFailure(1)], [[1, 2, 1], "2 transient apply failed"]);
    const { generation, applied_state } = await client.call("project_reconciliation_pair", { pair: "mix" });
    assert.deepEqual([generation, applied_state], [1, { level: 1 }]);
  });

  await t.test("is applied again after an apply that overruns its budget", async () => {
    once(warden, "course_correct", () => NEVER);
    const cycle = now();
    await levels(4);
    await clock.advance(20_000);
    await cycle;
    assert.deepEqual((await levels()).slice(3), [2, 1]);
    assert.equal(await lastFailure(2), "2 transient apply failed: budget_exceeded");
  });

  await t.test("stays when the composer fails, and its secrets reach no log", async () => {
    once(composer, "handle_request", () => ({ ...failure("unavailable"), message: "hunter2-hunter2 is wrong" }));
    await now();
    assert.equal(await lastFailure(3), "2 unavailable compose failed");
    assert.match(device.log, /\[secret\] is wrong/);
    once(composer, "handle_request", () => ({ payload: btoa("not JSON") }));
    await now();
    assert.equal(await lastFailure(4), "2 protocol_violation compose failed: invalid_answer");
    assert.equal((await levels()).length, 5);
  });

  await t.test("goes to a warden that crashed in an apply, under one new custody", async () => {
    once(warden, "course_correct", () => new Promise(() => warden.crash()));
    await now();
    await reaches(device, "warden", { state: "restarting" });
    await clock.advance(250);
    assert.deepEqual((await levels(7)).slice(5), [2, 1]);
    const { active_custodies } = await client.call("list_active_custodies");
    assert.deepEqual(
      active_custodies.map(({ handle_id, state }) => [handle_id, state.kind]),
      [["custody-2", "active"]],
    );
  });

  await t.test("goes to a warden that was reloaded", async () => {
    await client.call("reload_plugin", { plugin: warden.name });
    assert.deepEqual((await levels(8)).slice(7), [1]);
  });

  await t.test("is applied at boot, and the generations go on from it", async () => {
    await device.stop();
    await device.embed(clock);
    assert.deepEqual((await levels(9)).slice(8), [1]);
    await (await device.raw("reconciliation_admin")).call("reconcile_pair_now", { pair: "mix" });
    assert.deepEqual((await levels()).slice(8), [1, 2]);
  });
});

test("a catalogue reload", async (t) => {
  const { device, warden, clock, client, listener, trigger, now, composed, levels } = await stage(t);
  const reload = (catalogue) => {
    device.setCatalogue(catalogue);
    return client.call("reload_catalogue");
  };
  const custodyOps = () => warden.heard.map(({ op }) => op).filter((op) => /custody|correct/.test(op));

  await t.test("leaves a pair that is the same alone", async () => {
    await reload(`${withPair()}\n[[subjects]]\nname = "door"`);
    await now();
    assert.deepEqual(custodyOps(), ["take_custody", "course_correct"]);
  });

  await t.test("lets a changed pair start only when the one before has let go of the warden", async () => {
    const letApply = holdBack(warden, "course_correct");
    const before = now();
    await levels(2);
    await reload(withPair(200));
    await reload(withPair(500));
    const after = now();
    await client.call("list_plugins");
    assert.equal(await composed(), 2);
    letApply();
    await Promise.all([before, after]);
    assert.deepEqual(await levels(), [1, 2, 2, 3]);
    assert.deepEqual(custodyOps().slice(3, 5), ["release_custody", "take_custody"]);
    await trigger();
    await clock.advance(499);
    assert.equal(await composed(), 3);
  });

  await t.test("releases the custody of a pair that is gone, and drops its pending cycle", async () => {
    await reload(CATALOGUE);
    await listener.heard("custody_released", 2);
    await clock.advance(1000);
    assert.equal(await composed(), 3);
    assert.deepEqual((await client.call("list_active_custodies")).active_custodies, []);
    await refused(now(), "reconciliation_pair_not_found");
  });
});
