import type { Command } from "commander";
import type { Client } from "../client/client.ts";
import type { HappeningItem } from "../client/followers.ts";
import { HAPPENING_FIELDS } from "../protocol/generated/tables.js";
import type { OpParams } from "../protocol/schemas/ops.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import { action, type Globals, listOption, report, wholeNumber } from "./command.ts";
import { withClient } from "./connect.ts";
import { paint, printable } from "./terminal.ts";

interface Options {
  since?: number;
  type?: string[];
  plugin?: string[];
  shelf?: string[];
  subject?: string;
  count?: number;
}

const EXAMPLES = [
  "steward watch",
  "steward watch --since 0 --type plugin_state_changed",
  "steward watch --subject ID --json",
];

export function define(command: Command): void {
  command
    .option("--since <seq>", "replay what came after this first; 0 is all that is kept", wholeNumber)
    .option("--type <types>", "only these types of happening", listOption)
    .option("--plugin <names>", "only those of these plugins", listOption)
    .option("--shelf <shelves>", "only those that name one of these shelves", listOption)
    .option("--subject <id>", "stream this subject's projection instead")
    .option("--count <n>", "stop after this many", wholeNumber);
  action<Options>(command, EXAMPLES, (options) => {
    const { since, type: variants, plugin: plugins, shelf: shelves, subject } = options;
    if (options.count === 0) throw new Error("--count must be at least 1");
    const unknown = variants?.find((type) => !Object.hasOwn(HAPPENING_FIELDS, type));
    if (unknown)
      throw new Error(
        `no happening has the type ${quote(unknown)}${didYouMean(unknown, Object.keys(HAPPENING_FIELDS))}`,
      );
    return withClient(options, ["resolve_claimants"], (client) =>
      subject
        ? printSubject(options, client, { canonical_id: subject, follow_aliases: true })
        : printHappenings(options, client, { since, filter: { variants, plugins, shelves } }),
    );
  });
}

export async function printHappenings(
  options: Globals & Options,
  client: Client,
  params: OpParams<"subscribe_happenings">,
): Promise<void> {
  const names = new Map<unknown, string>();
  let left = options.count ?? Number.POSITIVE_INFINITY;
  for await (const item of await client.happenings(params)) {
    if (!options.json) await learnNames(client, item, names);
    report(options, item, () => showItem(item, names));
    if (item.happening && --left <= 0) return;
  }
}

export async function printSubject(
  options: Globals & Options,
  client: Client,
  { canonical_id, ...params }: OpParams<"subscribe_subject">,
): Promise<void> {
  let left = options.count ?? Number.POSITIVE_INFINITY;
  for await (const projection of await client.follow(canonical_id, params)) {
    report(options, projection, () =>
      projection ? printable(JSON.stringify(projection, null, 2)) : "the subject is gone",
    );
    if (!projection || --left <= 0) return;
  }
}

async function learnNames(client: Client, { happening }: HappeningItem, names: Map<unknown, string>): Promise<void> {
  const tokens = Object.entries(happening ?? {}).flatMap(([field, value]) =>
    field.endsWith("_token") && !names.has(value) ? String(value) : [],
  );
  if (tokens.length === 0 || !client.granted.includes("resolve_claimants")) return;
  // Without the names the tokens are shown, which is no reason to stop.
  const { resolutions = [] } = await client
    .call("resolve_claimants", { tokens })
    .catch(() => ({ resolutions: undefined }));
  for (const { token, plugin_name } of resolutions) names.set(token, plugin_name);
}

function showItem({ seq, happening, lagged }: HappeningItem, names: Map<unknown, string>): string {
  if (lagged) return paint("yellow", `… ${lagged.missed_count} happenings are no longer in the log`);
  const { type, at_ms, ...fields } = happening;
  const shown = Object.entries(fields).map(([field, value]) =>
    names.has(value)
      ? `${paint("dim", `${field.replace(/_token$/, "")}=`)}${names.get(value)}`
      : paint("dim", `${field}=`) + printable(JSON.stringify(value)),
  );
  return [paint("dim", `${seq} ${new Date(at_ms).toTimeString().slice(0, 8)}`), paint("cyan", type), ...shown].join(
    " ",
  );
}
