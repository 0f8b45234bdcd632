#!/usr/bin/env node
import { Command } from "commander";
import { STEWARD_VERSION } from "../config/package.ts";
import { examples, fail } from "./command.ts";

/** Only the group that is asked for is loaded. */
const GROUPS: Record<string, [summary: string, load: () => Promise<{ define(command: Command): void }>]> = {
  init: ["lay out a root, with a key, a signed catalogue and the reference plugins", () => import("./init.ts")],
  run: ["run the daemon", () => import("./run.ts")],
  status: ["show racks, shelves and slots, and why a slot is empty or a plugin refused", () => import("./status.ts")],
  call: ["call an op on the socket", () => import("./call.ts")],
  watch: ["stream happenings, or one subject", () => import("./watch.ts")],
  key: ["make, trust, list and revoke keys", () => import("./key.ts")],
  plugin: ["write, sign and pack plugins; list, enable and reload them", () => import("./plugin.ts")],
  catalogue: ["check, sign and reload a catalogue", () => import("./catalogue.ts")],
  prompt: ["answer the plugins' questions", () => import("./prompt.ts")],

  grammar: ["list, accept and migrate subjects whose type is no longer declared", () => import("./grammar.ts")],
  import: ["take over what evo has stored", () => import("./import.ts")],
};

const program = new Command("steward")
  .description("A plugin daemon for appliance-class devices, compatible with evo.")
  .version(STEWARD_VERSION)
  .option("--root <dir>", "put every default path under this folder (or $STEWARD_ROOT)")
  .option("--config <file>", "the settings (default: /etc/evo/evo.toml)")
  .option("--socket <path>", "the client socket")
  .option("--json", "report as JSON")
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError("(add --help for usage)");
examples(program, [
  "export STEWARD_ROOT=/tmp/device",
  "steward init",
  "steward run      # then, in another terminal:",
  "steward status",
]);

for (const [name, [summary, load]] of Object.entries(GROUPS)) {
  const command = program.command(name).description(summary);
  if (process.argv.includes(name, 2)) (await load()).define(command);
}

// `steward watch | head` ends by closing the pipe.
process.stdout.on("error", () => process.exit());
await program.parseAsync().catch((error) => fail(error, program.opts().json === true));
