// evo's tool drives evo's acceptance plugins on both daemons. docs/moving-from-evo.md has each `differs` that is more
// than wording.
import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { catalogueOf, needsEvo } from "../support/installation.ts";
import { linesOf, nameOf, SideBySide } from "../support/side-by-side.ts";
import { eventually } from "../support/wait.ts";

const OLD_TYPE = "acceptance_track_v1";
const PAIR = `[[reconciliation_pairs]]
id = "p"
composer_shelf = "acceptance.composition"
warden_shelf = "acceptance.delivery"
trigger_variants = ["flight_mode_changed"]
`;
const [ADMITTED, ABSENT] = [/state: +admitted/, /state: +not admitted/];

test("evo-plugin-tool admin, on evo and on Steward", { skip: needsEvo() }, async (t) => {
  const [skew, reloader, raised, asker] = [
    "skew-plugin",
    "reload-plugin",
    "reload-plugin-raised-cap",
    "prompt-multistage-plugin",
  ].map(nameOf);
  const plugins = [
    ...["warden", "fast-path-warden", "flight-rack-plugin", "composer", "delivery-warden", "grammar-source"],
    ...["drift-respondent", "skew-plugin", "reload-plugin", "prompt-multistage-plugin"],
    ["skew-plugin-warn-band", { EVO_ACCEPTANCE_SKEW_PLUGIN_NAME: nameOf("skew-plugin-warn-band") }, "skew-plugin"],
    [
      "reload-plugin-raised-cap",
      { EVO_ACCEPTANCE_RELOAD_PLUGIN_NAME: raised, EVO_ACCEPTANCE_RELOAD_BLOB_BYTES: 17_000_000 },
      "reload-plugin",
    ],
  ];
  const pair = await SideBySide.start(t, plugins, { types: [OLD_TYPE, "track"], more: PAIR });
  const until = (line, pattern) =>
    pair.each((site) => eventually(line, async () => pattern.test((await site.admin(line)).text)));

  await t.test("diagnose and describe-capabilities", async () => {
    await pair.prints(`diagnose ${skew}`, ADMITTED);
    await pair.prints(`diagnose ${nameOf("skew-plugin-warn-band")}`, ADMITTED);
    await pair.prints(`diagnose ${nameOf("drift-respondent")}`, ABSENT);
    await pair.differs("describe-capabilities", /wire_version: +1\s+catalogue_source: +configured/);
  });

  await t.test("reconcile, and flight as its trigger", async () => {
    await pair.prints("reconcile list", /generation: +0/);
    await pair.prints("reconcile now --pair p", /triggered/);
    await until("reconcile project --pair p", /v1-G1/);
    await pair.prints("flight list", /bluetooth +CLEARED/);
    await pair.prints("flight set bluetooth on", /ACTIVE/);
    await until("reconcile project --pair p", /v1-G2/);
    await pair.prints("flight list", /bluetooth +ACTIVE/);
    await pair.prints("flight all off", /bluetooth: CLEARED/);
    await until("reconcile project --pair p", /v1-G3/);
    await pair.prints("reconcile project --pair p", /generation: +3/);
    await pair.prints("subscribe-happenings --since 1 --variants flight_mode_changed --max-count 2", /true.*\n.*false/);
    assert.equal((await pair.logs("composer")).length, 3);
    assert.equal((await pair.logs("delivery-warden")).at(-1), "apply pair=p seq=3 pipeline=v1-G3");
    await pair.differs("flight set wifi on", /^1: .*class=not_found/);
    await pair.differs("reconcile project --pair q", /class=not_found subclass=reconciliation_pair_not_found/);
    await pair.differs("reconcile now --pair q", /^1: .*subclass=reconciliation_pair_not_found/);
  });

  await t.test("warden, the fast path and its bench", async () => {
    const correct = "warden course-correct --shelf acceptance.warden --custody-type x --verb";
    await pair.prints(`${correct} a`, /accepted/);
    await pair.differs(`${correct} c`, /^1: .*class=contract_violation/);
    await pair.each(async (site) => {
      const { text } = await site.admin("warden take-custody --shelf acceptance.fast-path --custody-type x");
      site.handle = /handle_id=(\S+)\s+handle_started_at_ms=(\d+)/.exec(text).slice(1);
      // A busy machine may overrun the warden's budget, so only some of the dispatches need succeed.
      const bench = [site.fastSocket, "acceptance.fast-path", "ping", ...site.handle, "1"];
      const [, sent, failed] = /count=(\d+) errors=(\d+)/.exec(
        (await site.run("synthetic-fast-path-bench", ...bench)).text,
      );
      assert.ok(Number(sent) > Number(failed), site.kind);
    });
    const held =
      (command, more = "") =>
      ({ handle: [id, at] }) =>
        `warden ${command} --shelf acceptance.fast-path --handle-id ${id} --handle-started-at-ms ${at}${more}`;
    await pair.each((site) =>
      eventually("a ping", async () => (await site.admin(held("fast-path-dispatch", " --verb ping")(site))).code === 0),
    );
    await pair.differs(held("fast-path-dispatch", " --verb x"), /class=not_found subclass=not_fast_path_eligible/);
    await pair.differs(held("fast-path-dispatch", " --verb slow"), /unavailable subclass=fast_path_budget_exceeded/);
    await pair.prints(held("release-custody"), /released/);
  });

  await t.test("prompt, and reload-plugin by a restart", async () => {
    await until("prompt list", /multi-stage-1/);
    const prompt = `--plugin ${asker} --prompt-id multi-stage-1`;
    await pair.prints("prompt list", /multi-stage-1 kind=text/);
    await pair.prints(`prompt cancel ${prompt}`, /cancelled: +true/);
    await pair.differs(`prompt cancel ${prompt}`, /class=not_found subclass=prompt_not_found/);
    await pair.logs("prompt-multistage-plugin", 1);
    await pair.prints(`reload-plugin ${asker}`, /reloaded: +true/);
    await until("prompt list", /multi-stage-1/);
    await pair.prints(`prompt answer-text ${prompt} --value hello`, /answered: +true/);
    const outcomes = ["outcome=cancelled by=Consumer", "outcome=answered value=hello"];
    assert.deepEqual(await pair.logs("prompt-multistage-plugin", 2), outcomes);
  });

  await t.test("reload-plugin, live: the same state is carried, and Steward unloads first", async () => {
    for (const [name, bytes] of Object.entries({ "reload-plugin": 16, "reload-plugin-raised-cap": 17_000_000 })) {
      await pair.prints(`reload-plugin ${nameOf(name)}`, /reloaded: +true/);
      const [prepare, load] = ["prepare", "load_with_state"].map((at) => `event=${at} schema=1 payload_len=${bytes}`);
      assert.deepEqual(await pair.each(async (site) => (await linesOf(site, name, 4)).slice(1)), [
        [prepare, load, "event=unload"],
        [prepare, "event=unload", load],
      ]);
    }
    await pair.differs("reload-plugin org.no.such", /^1: .*class=contract_violation/);
  });

  await t.test("reload manifest and catalogue, which Steward wants signed", async () => {
    await pair.each((site) => {
      fs.cpSync(site.path("opt/evo/plugins", skew), site.path("next"), { recursive: true });
      const manifest = fs.readFileSync(site.path("next/manifest.toml"), "utf8");
      site.write("next/manifest.toml", manifest.replace("response_budget_ms = 1000", "response_budget_ms = 2000"));
      site.write("unsigned.toml", catalogueOf([...pair.shelves, "more.room"], [OLD_TYPE, "track"], PAIR));
      site.write("broken.toml", "x = [");
    });
    const manifest = (file) => (site) => `reload manifest --plugin ${skew} --path ${site.path(file)}`;
    const catalogue = (file) => (site) => `reload catalogue --path ${site.path(file)}`;
    await pair.differs(manifest("next/manifest.toml"), /^0: /, /subclass=not_trusted/);
    await pair.each((site) => site.sign("next"));
    await pair.prints(manifest("next/manifest.toml"), /^0: .*dry run: +false/s);
    await pair.differs(manifest("broken.toml"), /^1: .*class=contract_violation/);
    await pair.prints(catalogue("opt/evo/catalogue/default.toml"), /rack count: +2/);
    await pair.differs(catalogue("unsigned.toml"), /rack count: +3/, /subclass=not_trusted/);
    await pair.differs(catalogue("broken.toml"), /^1: .*class=misconfiguration/);
  });

  await t.test("disable, enable, purge-state and uninstall, which Steward applies at once", async () => {
    await pair.prints(`disable ${skew} --reason test`, /admitted: +true\s+change applied: +true/);
    await pair.prints(`diagnose ${skew}`, ABSENT);
    await pair.prints(`enable ${skew}`, /admitted: +false\s+change applied: +true/);
    await pair.differs(`diagnose ${skew}`, ABSENT, ADMITTED);
    await pair.prints(`purge-state ${reloader}`, /change applied: +true/);
    assert.deepEqual(await pair.each(async (site) => (await linesOf(site, "reload-plugin", 0)).length), [0, 1]);
    await pair.prints(`uninstall ${raised} --purge-state`, /change applied: +true/);
    await pair.prints(`diagnose ${raised}`, ABSENT);
    assert.deepEqual(await pair.each((site) => fs.existsSync(site.path("opt/evo/plugins", raised))), [true, false]);
    for (const command of ["enable", "disable", "uninstall", "purge-state"])
      await pair.differs(`${command} org.no.such`, /^0: /, /subclass=unknown_plugin/);
  });

  await t.test("after a power cut the last good state is applied, and choices hold", async () => {
    assert.match((await pair.logs("grammar-source"))[0], /count=100 /);
    await pair.prints(`disable ${nameOf("grammar-source")}`, /change applied: +true/);
    await pair.restart("SIGKILL", (site) => site.setCatalogue(catalogueOf(pair.shelves, ["track"], PAIR)));
    assert.equal((await pair.logs("delivery-warden", 6))[5], "apply pair=p seq=3 pipeline=v1-G3");
    await pair.prints(`diagnose ${skew}`, ADMITTED);
    await pair.prints(`diagnose ${nameOf("grammar-source")}`, ABSENT);
  });

  await t.test("grammar, where only Steward goes on after --max-subjects", async () => {
    const from = `--from-type ${OLD_TYPE}`;
    await pair.prints("grammar list", /pending +100/);
    await pair.differs(`grammar plan ${from} --to-type track`, /would migrate: +100 .*track +100/s);
    await pair.differs(`grammar plan ${from} --to-type no`, /contract_violation subclass=undeclared_target_type/);
    await pair.differs("grammar migrate --from-type track --to-type track", /subclass=not_an_orphan/);
    await pair.prints(`grammar accept ${from} --reason later`, /accepted/);
    await pair.prints("grammar list", /accepted +100 .*later/);
    await pair.prints(`grammar migrate ${from} --to-type track --max-subjects 40`, /40 subject/);
    await pair.differs("grammar list", /resolved +0/, /accepted +60/);
    await pair.differs(`grammar migrate ${from} --to-type track`, /^1: /, /60 subject/);
    await pair.prints("grammar list", /resolved +0/);
  });
});

test("a failed apply, an oversized state and a stop during a prompt", { skip: needsEvo() }, async (t) => {
  const plugins = [
    "composer",
    ["delivery-warden", { EVO_ACCEPTANCE_SYNTHETIC_DELIVERY_FAIL_FIRST: 1 }],
    ["reload-plugin", { EVO_ACCEPTANCE_RELOAD_BLOB_BYTES: 17_000_000 }],
    "prompt-multistage-plugin",
  ];
  const pair = await SideBySide.start(t, plugins, { more: PAIR });
  const heard = (type) => pair.each(async (site) => (await (await site.listen({ since: 1 })).heard(type))[0]);

  await pair.prints("reconcile now --pair p", /triggered/);
  const classes = (await heard("reconciliation_failed")).map(({ error_class }) => error_class);
  assert.deepEqual(classes, ["contractviolation", "contract_violation"]);
  await pair.prints("reconcile now --pair p", /triggered/);
  assert.match((await pair.logs("delivery-warden", 3)).join("\n"), /apply_refused .*\napply pair=p seq=1 /);

  await pair.differs(`reload-plugin ${nameOf("reload-plugin")}`, /^1: /);
  for (const { stage, rolled_back } of await heard("plugin_live_reload_failed"))
    assert.deepEqual([stage, rolled_back], ["prepare", true]);
  assert.match((await pair.logs("reload-plugin", 2)).at(-1), /^event=prepare /);
  await pair.prints(`diagnose ${nameOf("reload-plugin")}`, ADMITTED);

  await pair.restart("SIGTERM");
  await pair.each((site) =>
    eventually("the prompt", async () => /multi-stage-1/.test((await site.admin("prompt list")).text)),
  );
  await pair.prints(
    `prompt answer-text --plugin ${nameOf("prompt-multistage-plugin")} --prompt-id multi-stage-1 --value x`,
    /answered/,
  );
  await pair.each((site) =>
    eventually("the answer", async () =>
      (await linesOf(site, "prompt-multistage-plugin")).includes("outcome=answered value=x"),
    ),
  );
});
