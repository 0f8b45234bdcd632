import { reloadCatalogue } from "../../plugins/catalogue-reload.ts";
import type { Outcome } from "../../plugins/lifecycle.ts";
import { reloadManifest } from "../../plugins/manifest-reload.ts";
import { reloadPlugin } from "../../plugins/plugin-reload.ts";
import type { Clock } from "../../protocol/clock.ts";
import type { Handlers } from "../call.ts";

const SCHEMA_VERSION = 1;

const lifecycleReply = async (plugin: string, outcome: Promise<Outcome>) => ({
  plugin_lifecycle: true as const,
  plugin,
  ...(await outcome),
});

async function timed<Result>(
  clock: Clock,
  dryRun: boolean | null | undefined,
  work: (dryRun: boolean) => Promise<Result>,
) {
  const started = clock.elapsed();
  const dry_run = dryRun ?? false;
  return { ...(await work(dry_run)), duration_ms: Math.round(clock.elapsed() - started), dry_run };
}

export const adminOps = {
  enable_plugin: ({ plugin, reason }, { services }) =>
    lifecycleReply(plugin, services.lifecycle.enable(plugin, reason)),
  disable_plugin: ({ plugin, reason }, { services }) =>
    lifecycleReply(plugin, services.lifecycle.disable(plugin, reason)),
  purge_plugin_state: ({ plugin }, { services }) => lifecycleReply(plugin, services.lifecycle.purge(plugin)),
  uninstall_plugin({ plugin, reason, purge_state }, { services: { lifecycle, automation } }) {
    const unschedule = () => automation.cancelAllOf(plugin);
    return lifecycleReply(
      plugin,
      lifecycle.uninstall(plugin, { reason, purgesState: purge_state ?? false, unschedule }),
    );
  },

  async reload_plugin({ plugin }, { services }) {
    const { host, roster, lifecycle } = services;
    await lifecycle.change(() => reloadPlugin(plugin, host, roster, lifecycle));
    return { plugin_reload: true, plugin };
  },
  async reload_manifest({ plugin, source, dry_run }, { services: { clock, host, roster, lifecycle } }) {
    return {
      manifest_reload: true,
      plugin,
      ...(await timed(clock, dry_run, (dry) =>
        lifecycle.change(() => reloadManifest(plugin, source, dry, host, roster)),
      )),
    };
  },
  async reload_catalogue({ source, dry_run }, { services }) {
    const { clock, host, roster, lifecycle, catalogueKeeper: keeper, grammar } = services;
    const onAdopted = (): void => {
      services.automation.reconciliation.followCatalogue();
      services.subjectStreams.refreshAll();
    };
    const parts = { host, roster, lifecycle, keeper, grammar, onAdopted };
    const outcome = await timed(clock, dry_run, (dry) =>
      lifecycle.change(() => reloadCatalogue(source ?? undefined, dry, parts)),
    );
    return {
      catalogue_reload: true,
      from_schema_version: SCHEMA_VERSION,
      to_schema_version: SCHEMA_VERSION,
      ...outcome,
    };
  },

  list_grammar_orphans: (_, { services }) => ({ grammar_orphans: true, entries: services.grammar.list() }),
  async accept_grammar_orphans({ from_type, reason }, { services }) {
    return { grammar_orphans_accepted: true, from_type, accepted: await services.grammar.accept(from_type, reason) };
  },
  migrate_grammar_orphans: async (order, { services }) => ({
    grammar_migration: true,
    ...(await services.grammar.migrate(order)),
  }),
} satisfies Partial<Handlers>;
