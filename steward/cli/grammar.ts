import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import type { Client } from "../client/client.ts";
import type { MigrationReport, MigrationStrategy } from "../protocol/schemas/automation.ts";
import { quote } from "../protocol/suggest.ts";
import { action, type Globals, report, wholeNumber } from "./command.ts";
import { withClient } from "./connect.ts";
import { paint, printable, table } from "./terminal.ts";

interface MigrateOptions {
  to?: string;
  by?: string;
  map?: string[];
  where?: string;
  dryRun?: boolean;
  batchSize?: number;
  max?: number;
  reason?: string;
}

const BAR_WIDTH = 30;
const LAST_PROGRESS_WAIT_MS = 2000;

export function define(group: Command): void {
  action(
    group.command("list").description("list the types that have orphans"),
    ["steward grammar list"],
    async (options) => {
      const { entries } = await withClient(options, ["grammar_admin"], (client) => client.call("list_grammar_orphans"));
      const rows = entries.map(({ subject_type, count, status, accepted_reason = "" }) =>
        [subject_type, String(count), status, accepted_reason].map(printable),
      );
      report(options, entries, () =>
        rows.length > 0
          ? table([["TYPE", "ORPHANS", "STATUS", ""].map((title) => paint("dim", title)), ...rows])
          : "There are no orphans.",
      );
    },
  );

  action<{ reason: string }>(
    group
      .command("accept")
      .description("keep a type's orphans as they are")
      .argument("<type>")
      .requiredOption("--reason <text>", "why"),
    ["steward grammar accept tune --reason 'kept for the record'"],
    async (options, from_type) => {
      const result = await withClient(options, ["grammar_admin"], (client) =>
        client.call("accept_grammar_orphans", { from_type, reason: options.reason }),
      );
      report(
        options,
        result,
        () => `The orphans of ${printable(from_type)} ${result.accepted ? "are accepted" : "were accepted already"}.`,
      );
    },
  );

  action(
    group
      .command("migrate")
      .description("give a type's orphans a declared type; it goes on by itself if interrupted")
      .argument("<type>")
      .option("--to <type>", "the new type; with --by, for values that --map does not name")
      .option("--where <predicate>", "only the subjects that meet this")
      .option("--by <field>", "choose the type by this field's value")
      .option("--map <value=type>", "with --by; may be repeated", (rule, earlier: string[] = []) => [...earlier, rule])
      .option("--dry-run", "count, and change nothing")
      .option("--batch-size <n>", "subjects in one commit", wholeNumber)
      .option("--max <n>", "migrate no more than this many", wholeNumber)
      .option("--reason <text>", "kept with each alias"),
    [
      "steward grammar migrate tune --to track --dry-run",
      "steward grammar migrate media --by kind --map song=track --map record=album",
      "steward grammar migrate media --where 'year < 2000' --to classic",
    ],
    migrate,
  );
}

/** An option that is given empty, as by an unset shell variable, must not widen the migration to every orphan. */
function strategyOf({ to, by, map = [], where }: MigrateOptions): MigrationStrategy {
  if (by !== undefined && map.length > 0 && where === undefined) {
    const mapping = map.map((rule) => {
      const [, value, to_type] = /^(.*)=([^=]+)$/s.exec(rule) ?? [];
      if (!to_type) throw new Error(`--map takes value=type, not ${quote(rule)}`);
      return { value, to_type };
    });
    return { kind: "map", discriminator_field: by, mapping, default_to_type: to };
  }
  if (!to || by !== undefined || map.length > 0) throw new Error("give --to, --to with --where, or --by with --map");
  return where !== undefined ? { kind: "filter", predicate: where, to_type: to } : { kind: "rename", to_type: to };
}

async function migrate(options: Globals & MigrateOptions, from_type: string): Promise<void> {
  const { dryRun: dry_run, batchSize: batch_size, max: max_subjects, reason } = options;
  const params = { from_type, strategy: strategyOf(options), dry_run, batch_size, max_subjects, reason };
  const result = await withClient(options, ["grammar_admin"], async (client) => {
    const bar = options.json || dry_run ? undefined : await showProgress(client, from_type);
    try {
      const result = await client.call("migrate_grammar_orphans", params);
      if (result.migrated_count > 0) await bar?.reachEnd();
      return result;
    } finally {
      bar?.remove();
    }
  });
  report(options, result, () => showReport(result));
}

/** On a terminal one line is redrawn; elsewhere there is a line for each tenth. */
async function showProgress(client: Client, type: string): Promise<{ reachEnd(): Promise<void>; remove(): void }> {
  const progress = await client.happenings({ filter: { variants: ["grammar_migration_progress"] } });
  const { stderr } = process;
  let tenths = -1;
  const follow = async (): Promise<void> => {
    for await (const { happening } of progress) {
      if (happening?.type !== "grammar_migration_progress" || happening.from_type !== type) continue;
      const { completed, remaining } = happening;
      const share = completed / Math.max(1, completed + remaining);
      const line = `[${"#".repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH)}] ${completed} of ${completed + remaining}`;
      if (stderr.isTTY) stderr.write(`\r${line}`);
      else if (Math.floor(share * 10) > tenths) stderr.write(`${line}\n`);
      tenths = Math.floor(share * 10);
      if (remaining === 0) return;
    }
  };
  // Losing the progress is no reason to lose the result.
  const followed = follow().catch(() => {});
  return {
    // The progress has a connection of its own, which the result may overtake.
    reachEnd: () => Promise.race([followed, sleep(LAST_PROGRESS_WAIT_MS, undefined, { ref: false })]),
    remove() {
      progress.close();
      if (stderr.isTTY && tenths >= 0) stderr.write("\r\x1b[K");
    },
  };
}

function showReport({ dry_run, migrated_count, unmigrated_count, target_type_breakdown }: MigrationReport): string[] {
  return [
    `${dry_run ? "Would migrate" : "Migrated"} ${migrated_count}, leaving ${unmigrated_count}.`,
    ...target_type_breakdown.map(({ to_type, count }) => `  ${count} to ${printable(to_type)}`),
  ];
}
