import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { Device, WARDEN } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { IN_PROCESS, installSdk, reaches, serving } from "../support/plugins.ts";
import { eventually } from "../support/wait.ts";

const RESPONDENT = `
console.error = () => {};
const lamp = { scheme: "test", value: "lamp" };
const room = { scheme: "test", value: "room" };
const plugin = definePlugin({
  async load(context) {
    await context.announce({ type: "lamp", addressings: [lamp], facets: { light: { on: false, level: 3 } } });
    await context.announce({ type: "room", addressings: [room] });
    await context.relate(lamp, "in", room);
  },
  health: () => ({ status: "degraded", detail: "dusty" }),
  requests: {
    echo: (payload) => payload,
    greet: (name, { context, subject }) => ({ text: context.config.greeting + name, subject }),
    on: (on, { context }) => context.patchFacet(lamp, "light", { on }),
    refuse() { throw new StewardError("not_found", "no bulb", { subclass: "no_bulb" }); },
    bug: (payload) => payload.missing.member,
    unsendable: () => 1n,
    stray: (_, { context }) => context.announce({ type: "ufo", addressings: [lamp] }),
  },
});`;

const WARDEN_SOURCE = `
import fs from "node:fs";
console.error = () => {};
let open;
const gate = () => new Promise((resolve) => { open = resolve; });
const plugin = definePlugin({
  verbs: ["set"],
  requests: { open: () => { const was = open; open = undefined; was?.(); return was !== undefined; } },
  custodies: {
    async play(mode, custody) {
      if (mode === "refused") throw new StewardError("transient", "busy");
      await custody.report(mode);
      if (mode === "brief") await custody.end();
      if (mode === "slow to take") await new Promise((resolve) => custody.signal.addEventListener("abort", resolve));
      return {
        corrections: { set: (level) => (level === 0 ? custody.end() : custody.report(level, "degraded")) },
        async release() {
          if (mode === "slow to release") await gate();
          fs.appendFileSync(custody.context.stateDir + "/released", mode + "\\n");
          if (mode === "stuck") throw new Error("the relay is stuck");
        },
      };
    },
  },
});`;
const TERMS = {
  capabilities: {
    respondent: { request_types: ["open"], response_budget_ms: 20_000 },
    warden: { course_correct_verbs: ["set"], custody_exclusive: true },
  },
};

for (const [where, transport] of Object.entries({ "out of process": {}, "in process": IN_PROCESS })) {
  test(`plugins written with the SDK, ${where}`, async (t) => {
    const device = new Device(t);
    device.write("etc/evo/plugins.d/org.test.a.toml", 'greeting = "Hei "');
    const types = serving("echo", "greet", "on", "refuse", "bug", "unsendable", "stray");
    await installSdk(device, "a", RESPONDENT, types, transport);
    await installSdk(device, "warden", WARDEN_SOURCE, WARDEN, TERMS, transport);
    const clock = new ManualClock();
    await device.embed(clock);
    const client = await device.client();
    const shelf = "test.warden";
    const take = (payload, custody_type = "play") => client.call("take_custody", { shelf, custody_type, payload });
    const release = ({ handle }) => client.call("release_custody", { shelf, handle });
    const set = ({ handle }, payload) =>
      client.call("course_correct", { shelf, handle, correction_type: "set", payload });
    const ledger = async () => (await client.call("list_active_custodies")).active_custodies;
    const released = () =>
      fs.readFileSync(device.path("var/lib/evo/plugins/org.test.warden/state/released"), "utf8").trim().split("\n");

    await t.test("a respondent answers in JSON or bytes, and tells the fabric", async () => {
      for (const payload of [null, 0, "温度", { a: [false] }])
        assert.deepEqual(await client.request("test.a", "echo", payload), payload);
      const bytes = { payload_b64: "/wA=" };
      assert.deepEqual(await client.call("request", { shelf: "test.a", request_type: "echo", ...bytes }), bytes);
      const addressing = { scheme: "test", value: "lamp" };
      const { canonical_id: subject } = await client.call("resolve_addressing", { addressing });
      assert.deepEqual(await client.request({ subject }, "greet", "Ada"), { text: "Hei Ada", subject });
      assert.equal(await client.request({ subject }, "on", true), null);
      const scope = { relation_predicates: ["in"] };
      const { facets, related } = await client.call("project_subject", { canonical_id: subject, scope });
      assert.deepEqual([facets.light, related[0].target_type], [{ on: true, level: 3 }, "room"]);
      await clock.advance(0);
      await reaches(device, "a", { health: "degraded", health_detail: "dusty" });
    });

    await t.test("an error in a handler fails that request alone", async () => {
      await assert.rejects(client.request("test.a", "refuse"), { class: "not_found", subclass: "no_bulb" });
      await assert.rejects(client.request("test.a", "stray"), { subclass: "unknown_subject_type" });
      for (const type of ["bug", "unsendable"])
        await assert.rejects(client.request("test.a", type), { class: "internal" });
      assert.equal(await client.request("test.a", "echo", 1), 1);
    });

    await t.test("a warden reports, is corrected, and is released or ends by itself", async () => {
      await assert.rejects(take(null, "constructor"), { subclass: "unsupported_custody_type" });
      await assert.rejects(take("refused"), { class: "transient" });
      await take("brief");
      const custody = await take("plain");
      assert.equal((await ledger())[0].last_state.payload, "plain");
      await set(custody, 7);
      assert.equal((await ledger())[0].last_state.payload, 7);
      await release(custody);
      await assert.rejects(release(custody), { subclass: "unknown_custody" });
      await set(await take("ended"), 0);
      assert.deepEqual([await ledger(), released()], [[], ["plain"]]);
    });

    await t.test("an exclusive warden takes no other custody until the last is wholly released", async () => {
      const custody = await take("slow to release");
      await assert.rejects(take("plain"), { subclass: "custody_exclusive" });
      const releasing = release(custody);
      await assert.rejects(take("brief"), { subclass: "custody_exclusive" });
      await eventually("the release", () => client.request(shelf, "open"));
      await releasing;
      await release(await take("plain"));
    });

    await t.test("a custody whose release failed can be released again, and is cleaned up once", async () => {
      const custody = await take("stuck");
      await assert.rejects(release(custody), /the relay is stuck/);
      await release(custody);
      assert.deepEqual([await ledger(), released().filter((mode) => mode === "stuck")], [[], ["stuck"]]);
    });

    await t.test("unloading releases a custody, even one that is still being taken", async () => {
      const listener = await device.listen();
      take("slow to take").catch(() => {});
      await listener.heard("custody_state_reported");
      await device.stop();
      assert.equal(released().at(-1), "slow to take");
    });
  });
}
