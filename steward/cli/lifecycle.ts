import path from "node:path";
import type { Command } from "commander";
import { action, report } from "./command.ts";
import { withClient } from "./connect.ts";
import { printable } from "./terminal.ts";

const SWITCHES = [
  ["enable", "enable_plugin", "start an installed plugin that is new, disabled or parked", "Enabled"],
  ["disable", "disable_plugin", "stop a plugin, and keep it stopped", "Disabled"],
  ["uninstall", "uninstall_plugin", "stop a plugin, remove its bundle, and withdraw its subjects", "Uninstalled"],
  ["purge-state", "purge_plugin_state", "empty a plugin's state and credentials folders", "Purged the state of"],
] as const;

/** The commands of `steward plugin` that act on a running steward. */
export function defineLifecycle(group: Command): void {
  for (const [name, op, summary, done] of SWITCHES) {
    const command = group
      .command(name)
      .description(summary)
      .argument("<name>", "the plugin")
      .option("--reason <text>", "kept with the change");
    if (name === "uninstall") command.option("--purge-state", "remove its state and credentials too");
    action<{ reason?: string; purgeState?: boolean }>(
      command,
      [`steward plugin ${name} com.acme.hello`],
      async (options, plugin) => {
        const params = { plugin, reason: options.reason, purge_state: options.purgeState };
        report(
          options,
          await withClient(options, ["plugins_admin"], (client) => client.call(op, params)),
          () => `${done} ${printable(plugin)}.`,
        );
      },
    );
  }

  const reload = group
    .command("reload")
    .description("switch a plugin to its installed bundle and configuration; a failure goes back")
    .argument("<name>", "the plugin")
    .option("--manifest <file>", "only take this manifest, signed for the same files, with no restart");
  action<{ manifest?: string }>(reload, ["steward plugin reload com.acme.hello"], async (options, plugin) => {
    const { manifest } = options;
    const result = await withClient<object>(options, ["plugins_admin"], (client) =>
      manifest
        ? client.call("reload_manifest", { plugin, source: { kind: "path", path: path.resolve(manifest) } })
        : client.call("reload_plugin", { plugin }),
    );
    report(options, result, () => `Reloaded ${printable(plugin)}.`);
  });
}

export function defineCatalogueReload(group: Command): void {
  const command = group
    .command("reload")
    .description("have the running steward switch to a catalogue, with the overlays")
    .argument("[file]", "(default: the configured one)")
    .option("--dry-run", "check, and change nothing");
  action<{ dryRun?: boolean }, [string | undefined]>(command, ["steward catalogue reload"], async (options, file) => {
    const params = {
      source: file ? { kind: "path" as const, path: path.resolve(file) } : undefined,
      dry_run: options.dryRun,
    };
    const result = await withClient(options, ["plugins_admin"], (client) => client.call("reload_catalogue", params));
    report(
      options,
      result,
      () => `Revision ${result.revision} ${result.dry_run ? "would be admitted" : "is in force"}.`,
    );
  });
}
