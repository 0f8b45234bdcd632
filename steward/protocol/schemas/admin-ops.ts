import { GrammarOrphan, MigrationReport, MigrationStrategy } from "./automation.ts";
import { base64, count, flag, literal, longList, longText, maybe, name, tagged, text, titled } from "./kit.ts";
import { op } from "./op.ts";

const lifecycle = (summary: string) =>
  op(
    summary,
    {
      plugin: name(),
      reason: maybe(text()),
      purge_state: maybe(flag("With `uninstall_plugin`: remove its state and credentials too.")),
    },
    { plugin_lifecycle: literal(true), plugin: name(), was_currently_admitted: flag(), change_applied: flag() },
    "plugins_admin",
  );

const Source = titled(
  "Source",
  tagged({
    inline: { toml: longText(), signature_b64: maybe(base64("Default: the signature of the file in use.")) },
    path: { path: text("Absolute. Its signature is read from beside it.") },
  }),
);
const dryRun = { dry_run: maybe(flag("Check, and change nothing.")) };
const timing = { duration_ms: count(), dry_run: flag() };

/** The part of the table of ops that changes what runs. */
export const ADMIN_OPS = {
  enable_plugin: lifecycle("Starts an installed plugin that is disabled, parked or new, and keeps it enabled."),
  disable_plugin: lifecycle("Stops a plugin, and keeps it stopped across restarts. Its subjects stay."),
  uninstall_plugin: lifecycle("Stops a plugin, removes its bundle, and withdraws all that it claimed or scheduled."),
  purge_plugin_state: lifecycle(
    "Empties a plugin's state and credentials folders. A running plugin is stopped meanwhile.",
  ),
  reload_plugin: op(
    "Verifies the installed bundle and switches to it, as its `hot_reload` says. A failure goes back to the one before.",
    { plugin: name() },
    { plugin_reload: literal(true), plugin: name() },
    "plugins_admin",
  ),
  reload_manifest: op(
    "Gives a running plugin another manifest, signed for the same files, until it is reloaded or the steward stops.",
    { plugin: name(), source: Source, ...dryRun },
    {
      manifest_reload: literal(true),
      plugin: name(),
      from_manifest_version: name(),
      to_manifest_version: name(),
      ...timing,
    },
    "plugins_admin",
  ),
  reload_catalogue: op(
    "Switches to a catalogue, under the checks of a boot and with the overlays. Refused if a running plugin would lose its place.",
    { source: maybe({ ...Source, description: "Default: the configured catalogue." }), ...dryRun },
    {
      catalogue_reload: literal(true),
      from_schema_version: count(),
      to_schema_version: count(),
      revision: count(),
      rack_count: count(),
      ...timing,
    },
    "plugins_admin",
  ),

  list_grammar_orphans: op(
    "The types of stored subjects that the catalogue has stopped declaring.",
    {},
    { grammar_orphans: literal(true), entries: longList(GrammarOrphan) },
    "grammar_admin",
  ),
  accept_grammar_orphans: op(
    "Keeps a type's orphans as they are, and stops reporting them.",
    { from_type: name(), reason: text() },
    {
      grammar_orphans_accepted: literal(true),
      from_type: name(),
      accepted: flag("False if they were accepted already."),
    },
    "grammar_admin",
  ),
  migrate_grammar_orphans: op(
    "Gives orphans a declared type and a new id, batch by batch. It goes on by itself after a power cut.",
    {
      from_type: name(),
      strategy: MigrationStrategy,
      ...dryRun,
      batch_size: maybe(count("Default 100, clamped to 1..1000.")),
      max_subjects: maybe(count()),
      reason: maybe(text()),
    },
    { grammar_migration: literal(true), ...MigrationReport.properties },
    "grammar_admin",
  ),
};
