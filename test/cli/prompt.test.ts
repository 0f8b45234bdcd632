import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { test } from "node:test";
import { shellWord } from "../../steward/cli/terminal.ts";
import { runCommand } from "../support/commands.ts";
import { Device, STEWARD } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { needsProgram } from "../support/needs.ts";
import { CONFIRM, formOf, KINDS, open, PASSWORD, RESPONDER, TEXT } from "../support/prompts.ts";
import { acked } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

/** A process to type at. `sees` waits for text after what it last found. */
function converse(t, device, command, args) {
  const env = { ...process.env, STEWARD_ROOT: device.root, NO_COLOR: "1", TERM: "xterm", SHELL: "/bin/sh" };
  const child = spawn(command, args, { env });
  t.after(() => child.kill("SIGKILL"));
  let seen = 0;
  const session = {
    screen: "",
    exited: once(child, "close").then(([code]) => code),
    type: (keys) => child.stdin.write(keys),
    end: (keys) => child.stdin.end(keys),
    async sees(text) {
      await eventually(text, () => session.screen.includes(text, seen)).catch(() =>
        assert.fail(`"${text}" is not in ${JSON.stringify(session.screen.slice(seen))}`),
      );
      seen = session.screen.indexOf(text, seen) + text.length;
    },
  };
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding("utf8").on("data", (text) => (session.screen += text));
  return session;
}

test("steward prompt", async (t) => {
  const device = new Device(t);
  const plugin = await device.cast("a");
  const clock = new ManualClock();
  await device.embed(clock);
  const probe = await device.raw();
  const negotiate = async (...capabilities) => (await probe.call("negotiate", { capabilities })).granted.length > 0;
  /** The responder before may not have been seen to leave yet. */
  const vacant = () => eventually("no responder", () => negotiate(RESPONDER)).then(() => negotiate());
  const prompt = (...words) => vacant().then(() => runCommand(device, "prompt", ...words));
  const piped = (t) => vacant().then(() => converse(t, device, process.execPath, [STEWARD, "prompt"]));
  const onTerminal = async (t, flags = "") => {
    await vacant();
    // With job control, so that Ctrl-Z stops it; `fg` then brings it back.
    const line = `set -m; trap : INT; ${shellWord(process.execPath)} ${shellWord(STEWARD)} prompt ${flags}; echo stopped; fg; echo "status $?"; stty -a`;
    return converse(t, device, "script", ["--quiet", "--command", line, "/dev/null"]);
  };
  const skip = needsProgram("script");

  await t.test("--list and --decline", async () => {
    assert.equal((await prompt("--list")).stdout, "No prompt is open.\n");
    const { outcome } = await open(plugin, "sure", CONFIRM);
    assert.equal((await prompt("--list")).stdout, "org.test.a  sure  confirm\n");
    assert.equal(JSON.parse((await prompt("--json")).stdout)[0].prompt.prompt_id, "sure");
    assert.match((await prompt("--decline", "other")).stderr, /no prompt "other" is open/);
    assert.equal((await prompt("--decline", "sure")).code, 0);
    assert.deepEqual(await outcome, { kind: "cancelled", by: "consumer" });
    await eventually("the probe to be the responder", () => negotiate(RESPONDER));
    assert.match((await runCommand(device, "prompt")).stderr, /another client is answering/);
  });

  await t.test("piped lines answer every kind, and a refused answer is asked again", async (t) => {
    const opened = await Promise.all(KINDS.map(([type]) => open(plugin, type.kind, type)));
    const kept = await open(plugin, "kept", CONFIRM, { retention_hint: "session", error_context: "Try \x1b[2Jagain" });
    const session = await piped(t);
    session.end(["R2D2", ...KINDS.flatMap(([, , lines]) => lines), "y", "y"].join("\n"));
    assert.equal(await session.exited, 0, session.screen);
    for (const [index, [{ kind }, fields]] of KINDS.entries())
      assert.deepEqual((await opened[index].outcome).response, { kind, ...fields });
    assert.equal((await kept.outcome).retain_for, "session");
    for (const text of ["value must match", "Passphrase: ", "2) Blue", "Try \\u001b[2Jagain"]) await session.sees(text);
    assert.doesNotMatch(session.screen, /two words/);
  });

  await t.test("piped lines that were meant for a prompt that closed answer no other", async (t) => {
    await open(plugin, "first", PASSWORD, { timeout_ms: 10 });
    await open(plugin, "second", TEXT);
    const session = await piped(t);
    await session.sees("Passphrase: ");
    await clock.advance(10);
    assert.equal(await session.exited, 1);
    await session.sees("the prompt timed out");

    const short = await piped(t);
    short.end();
    assert.equal(await short.exited, 1);
    await short.sees("the input ended with a prompt still open");
    assert.equal((await prompt("--decline", "second")).code, 0);
  });

  await t.test("on a terminal", { skip }, async (t) => {
    const session = await onTerminal(t, "--follow");

    await t.test("a password is asked for by name and not echoed, typed or pasted ahead", async () => {
      for (const [first, second] of [
        ["Ann\r", "hunter3\x7f2\r"],
        ["Ann\rhunt", "er2\r"],
      ]) {
        const { outcome } = await open(plugin, "login", formOf({ user: TEXT, secret: PASSWORD }));
        await session.sees("Name: ");
        session.type(first);
        await session.sees("Ann");
        await session.sees("Passphrase: ");
        session.type(second);
        assert.equal((await outcome).response.fields.secret.value, "hunter2");
        await session.sees("Answered login.");
      }
      assert.doesNotMatch(session.screen, /hunt|er2/);
    });

    await t.test("a time-out is told, and the rest of the password goes nowhere", async () => {
      await open(plugin, "late", formOf({ user: TEXT, secret: PASSWORD }), { timeout_ms: 10 });
      const { outcome } = await open(plugin, "next", TEXT);
      await session.sees("Name: ");
      session.type("Ann\rsword");
      await session.sees("Passphrase: ");
      await clock.advance(10);
      await session.sees("The prompt timed out.");
      await session.sees("Press Enter");
      session.type("fish\r");
      await session.sees("Name: ");
      session.type("Bob\r");
      assert.equal((await outcome).response.value, "Bob");
      assert.doesNotMatch(session.screen, /sword|fish/);
      await session.sees("Answered next.");
    });

    await t.test("a withdrawal is told", async () => {
      await open(plugin, "brief", CONFIRM);
      await session.sees("Sure?");
      await acked(plugin.send("withdraw_user_interaction", { prompt_id: "brief" }));
      await session.sees("The prompt is no longer open.");
    });

    await t.test("it goes on after Ctrl-Z and fg", async () => {
      const { outcome } = await open(plugin, "paused", TEXT);
      await session.sees("Name: ");
      session.type("An\x1a");
      await session.sees("stopped");
      await session.sees("Name: An");
      session.type("n\r");
      assert.equal((await outcome).response.value, "Ann");
      await session.sees("Answered paused.");
    });

    await t.test("Ctrl-C leaves the terminal sane and the prompt open", async () => {
      await open(plugin, "stays", PASSWORD);
      await session.sees("Passphrase: ");
      session.type("abandoned\x03");
      for (const text of ["\nstatus 130", " icanon ", " echo "]) await session.sees(text);
      assert.doesNotMatch(session.screen, /abandoned/);
      assert.match((await prompt("--list")).stdout, /stays/);
    });
  });
});
