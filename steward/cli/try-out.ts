// What `npm start` runs: a steward on a root of its own, and what to try on it.
import os from "node:os";
import path from "node:path";
import { inPackage } from "../config/package.ts";
import { loadSettings } from "../config/settings.ts";
import { CLIENT_SOCKET, fitsSocketPath } from "../protocol/unix-socket.ts";
import { sha256Of } from "../trust/keys.ts";
import { fail } from "./command.ts";
import { withClient } from "./connect.ts";
import { layOut } from "./layout.ts";
import { runUntilSignalled } from "./run.ts";
import { readStatus, showStatus } from "./status.ts";
import { paint, shellWord } from "./terminal.ts";

function chooseRoot(): string {
  if (process.env.STEWARD_ROOT) return path.resolve(process.env.STEWARD_ROOT);
  const inCheckout = inPackage(".local");
  if (fitsSocketPath(path.join(inCheckout, CLIENT_SOCKET))) return inCheckout;
  return path.join(os.homedir(), ".local/state/steward", sha256Of(Buffer.from(inCheckout)).slice(-8));
}

async function greet(root: string): Promise<void> {
  const lines = [
    "",
    ...showStatus(await withClient({ root }, ["resolve_claimants"], readStatus)),
    "",
    `${paint("bold", "The steward is running.")} Ctrl-C stops it. In another terminal, try:`,
    "",
    `  export STEWARD_ROOT=${shellWord(root)} PATH=${shellWord(inPackage("dist/bin"))}:"$PATH"`,
    "  steward status",
    `  steward call request shelf=system.echo request_type=echo payload='{"hello":"world"}'`,
    "  steward call request shelf=system.monitor request_type=sample",
    `  steward call take_custody shelf=system.jobs custody_type=run payload='{"job":"disk-usage"}'`,
    "  steward watch --since 0",
    "",
  ];
  console.log(lines.join("\n"));
}

try {
  const { root } = await layOut(chooseRoot(), "minimal");
  await runUntilSignalled(loadSettings({ root }), "text", () => greet(root));
} catch (error) {
  fail(error, false);
}
