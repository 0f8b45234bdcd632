import type { Command } from "commander";
import type { Client } from "../client/client.ts";
import type { OpResult } from "../protocol/schemas/ops.ts";
import type { PluginReport, RackProjection } from "../protocol/schemas/shared.ts";
import { action, report } from "./command.ts";
import { withClient } from "./connect.ts";
import { showState, troublesOf } from "./plugin-reports.ts";
import { type Branch, paint, printable, tree } from "./terminal.ts";

/** The plugins and notices are there only for a user whom the ACL lets resolve names. */
type Status = OpResult<"list_racks"> & Partial<OpResult<"describe_plugins">>;
type Shelf = RackProjection["shelves"][number];

const SOURCES = {
  configured: "",
  lkg: " (the last known good one: the configured catalogue was refused)",
  builtin: " (empty: the configured catalogue was refused, and there is no good copy)",
};

export function define(command: Command): void {
  action(command, ["steward status", "steward status --json | jq '.plugins[] | select(.refusal)'"], async (options) => {
    const status = await withClient(options, ["resolve_claimants"], readStatus);
    report(options, status, () => showStatus(status));
  });
}

export async function readStatus(client: Client): Promise<Status> {
  const details = client.granted.includes("resolve_claimants") ? client.call("describe_plugins") : undefined;
  return Object.assign(...(await Promise.all([client.call("list_racks"), details])));
}

export function showStatus({ catalogue_source, revision, racks, plugins, notices = [] }: Status): string[] {
  const rackBranch = ({ rack, shelves }: RackProjection): Branch => ({
    label: paint("bold", printable(rack)),
    children: shelves.map((shelf) => ({
      label: `${printable(shelf.fully_qualified)} ${paint("dim", `shape ${shelf.shape}`)}`,
      children: shelf.slots.map((slot) => slotBranch(shelf, slot, plugins)),
    })),
  });
  const unplaced = (plugins ?? []).filter((plugin) => plugin.slot === undefined);
  const section = (title: string, branches: Branch[]) =>
    branches.length > 0 ? ["", paint("bold", title), ...tree(branches)] : [];
  return [
    `${paint("bold", "Catalogue")} revision ${revision}${catalogue_source === "configured" ? "" : paint("red", SOURCES[catalogue_source])}`,
    ...tree(racks.map(rackBranch)),
    ...section(
      "Not placed",
      unplaced.map((plugin) => ({
        label: [showPlugin(plugin), paint("dim", printable(plugin.folder)), ...troublesOf(plugin)].join("\n"),
      })),
    ),
    ...section(
      "To mend",
      notices.map((notice) => ({ label: printable(notice) })),
    ),
    ...(plugins
      ? []
      : ["", paint("dim", "A user who is granted resolve_claimants also sees each refusal and last error.")]),
  ];
}

function slotBranch(
  shelf: Shelf,
  { name, required, occupant, empty }: Shelf["slots"][number],
  plugins: PluginReport[] | undefined,
): Branch {
  const title = `${printable(name)}${required ? " (required)" : ""}:`;
  const plugin = plugins?.find((each) => each.shelf === shelf.fully_qualified && each.slot === name);
  if (plugin) return { label: [`${title} ${showPlugin(plugin)}`, ...troublesOf(plugin)].join("\n") };
  if (occupant) return { label: `${title} ${occupant.plugin} ${paint("green", "running")}` };
  return {
    label: `${title} ${paint(required || empty?.kind === "refused" ? "red" : "dim", `empty: ${printable(empty?.detail ?? "")}`)}`,
  };
}

function showPlugin(plugin: PluginReport): string {
  const { name, version, trust_class, signed_by } = plugin;
  const trust = trust_class
    ? paint("dim", ` (${trust_class}, ${signed_by ? `signed by ${printable(signed_by)}` : "unsigned"})`)
    : "";
  return `${printable([name, version].filter(Boolean).join(" "))} ${showState(plugin)}${trust}`;
}
