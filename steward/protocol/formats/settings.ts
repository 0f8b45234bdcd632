import { Type } from "@sinclair/typebox";
import { count, dictionary, flag, type Infer, list, name, object } from "../schemas/kit.ts";
import { path } from "./common.ts";

const section = <T extends Parameters<typeof object>[0]>(properties: T) => Type.Partial(object(properties));

const idByClass = () =>
  section({ platform: count(), privileged: count(), standard: count(), unprivileged: count(), sandbox: count() });

export const SettingsFile = section({
  steward: section({
    log_level: name(
      "`error`, `warn` (default), `info`, `debug` or `trace`; or directives such as `evo=info,tokio=warn`.",
    ),
    socket_path: path("Default `/var/run/evo/evo.sock`."),
    socket_mode: Type.Unsafe<string | number>({
      type: ["string", "integer"],
      description: 'Octal, as `"0660"` (default) or `0o660`.',
    }),
    socket_group: Type.Unsafe<string | number>({
      type: ["string", "integer"],
      description: "A name or gid. Default: the steward's own.",
    }),
    client_acl_path: path("Default `/etc/evo/client_acl.toml`."),
  }),
  catalogue: section({
    path: path("Default `/opt/evo/catalogue/default.toml`."),
    lkg_path: path("The last known good copy. Default `/var/lib/evo/state/catalogue.lkg.toml`."),
    overlay_dir: path("Default `/etc/evo/catalogue.d`."),
    shapes_dir: path("Shelf shapes, as `<rack>/<shelf>.v<N>.toml`. Default: `schemas` beside the catalogue."),
    allow_unsigned: flag("Admit a catalogue that has no signature. Default false."),
    allow_rollback: flag("Admit a catalogue whose `revision` is below the last admitted one. Default false."),
  }),
  persistence: section({ path: path("The database. Default `/var/lib/evo/state/evo.db`.") }),
  plugins: section({
    search_roots: list(
      path("A folder."),
      "A later root wins a name. Default `/opt/evo/plugins`, `/var/lib/evo/plugins`.",
    ),
    plugin_data_root: path("Holds `<name>/state` and `<name>/credentials`. Default `/var/lib/evo/plugins`."),
    runtime_dir: path("For the plugins' sockets. Default `/var/run/evo/plugins`."),
    verified_dir: path("The verified copies that plugins run from. Default: `verified` beside the database."),
    config_dir: path("Holds `<name>.toml`. Default `/etc/evo/plugins.d`."),
    keys_dir: path("The operator's keys, read first. Default `/etc/evo/keys`."),
    trust_dir_etc: path("Read second. Default `/etc/evo/trust.d`."),
    trust_dir_opt: path("The distribution's keys, read last. Default `/opt/evo/trust`."),
    revocations_path: path("Default `/etc/evo/revocations.toml`."),
    allow_unsigned: flag("Run a bundle that has no signature, as `sandbox`. Default false."),
    degrade_trust: flag("Admit a plugin that claims more than its key allows, at the key's class. Default true."),
    start_timeout_ms: count("For each step from launch to the end of `load`. Default 30000.", 1),
    stop_timeout_ms: count("From `unload` to SIGKILL. Default 5000.", 1),
    health_interval_ms: count("Between health checks. Default 30000.", 1),
    restart_backoff_ms: count("The wait before the first restart; it doubles, up to a minute. Default 250.", 1),
    factory_orphan_grace_secs: count(
      "Instances not announced again this long after a factory starts are forgotten. Default 30; 0 keeps them.",
    ),
    pass_environment: dictionary(
      list(name()),
      "By plugin name, more variables of the steward's environment that it gets.",
    ),
    security: section({
      enable: flag("Run each trust class under the ids below. Needs root. Default false."),
      uid: idByClass(),
      gid: idByClass(),
    }),
  }),
  happenings: section({
    retention_capacity: count("The most happenings read from the log at once for one subscriber. Default 1024.", 1),
    retention_window_secs: count("How long a happening can be replayed. Default 1800.", 1),
    retention_max_mb: count("The oldest happenings go early when the log is larger. Default 64.", 1),
    janitor_interval_secs: count("Between trims of the log. Default 60.", 1),
  }),
  time_trust: section({
    require_sync: flag("Believe the clock only while the kernel calls it synchronised. Default false."),
    has_battery_rtc: flag("The board keeps time without power. Default false."),
    max_acceptable_staleness_ms: count(
      "With `require_sync`: how long a lost synchronisation is still believed. Default a day.",
    ),
    wakealarm_path: path("The RTC's alarm, for `must_wake_device`. Default `/sys/class/rtc/rtc0/wakealarm`."),
    poll_interval_secs: count("Between looks at the clock. Default 5.", 1),
  }),
});
export type SettingsFile = Infer<typeof SettingsFile>;
