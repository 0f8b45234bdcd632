import { type Command, Option } from "commander";
import { rootOf } from "../config/settings.ts";
import { action, report } from "./command.ts";
import { layOut, listProfiles } from "./layout.ts";
import { shellWord, table } from "./terminal.ts";

export function define(command: Command): void {
  command
    .addOption(new Option("--profile <name>", "the catalogue to start from").choices(listProfiles()).default("minimal"))
    .option("--key <pem>", "sign with this private key, and make none");
  action<{ profile: string; key?: string }>(
    command,
    ["steward init --root /tmp/device", "sudo steward init --root /"],
    async (options) => {
      if (!options.root && !process.env.STEWARD_ROOT)
        throw new Error("say where, with --root DIR; --root / lays out this machine itself");
      const layout = await layOut(rootOf(options), options.profile, options.key);
      report(options, layout, () => [
        `Laid out ${layout.root}`,
        ...table([
          ["  catalogue", layout.catalogue],
          ["  plugins", layout.plugins.join(", ")],
          ["  private key", `${layout.key} (keep it safe, and off the devices that you ship)`],
        ]),
        `Next: steward run${layout.root === "/" ? "" : ` --root ${shellWord(layout.root)}`}`,
      ]);
    },
  );
}
