import path from "node:path";
import type { SettingsFile } from "../protocol/formats/settings.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import { CLIENT_SOCKET } from "../protocol/unix-socket.ts";
import { type Fault, unlessAbsent } from "./faults.ts";
import { readFormat } from "./formats.ts";
import type { TomlDocument } from "./toml.ts";

const LOG_LEVELS = ["off", "error", "warn", "info", "debug", "trace"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** What the command line says. Each wins over `evo.toml`. */
export interface SettingsFlags {
  root?: string;
  config?: string;
  catalogue?: string;
  socket?: string;
  logLevel?: string;
}

type Section<Name extends keyof SettingsFile> = Required<NonNullable<SettingsFile[Name]>>;

/** `evo.toml` with every default filled in and every path absolute. */
export interface Settings {
  root: string;
  steward: {
    log_level: LogLevel;
    socket_path: string;
    socket_mode: number;
    socket_group?: string | number;
    client_acl_path: string;
  };
  catalogue: Section<"catalogue">;
  persistence: Section<"persistence">;
  plugins: Section<"plugins">;
  happenings: Section<"happenings">;
  time_trust: Section<"time_trust">;
  warnings: Fault[];
}

const DAY_MS = 86_400_000;

export const rootOf = (flags: SettingsFlags): string => path.resolve(flags.root ?? (process.env.STEWARD_ROOT || "/"));

export function loadSettings(flags: SettingsFlags): Settings {
  const root = rootOf(flags);
  const file = flags.config ? path.resolve(flags.config) : path.join(root, "etc/evo/evo.toml");
  const read = () => readFormat("settings", file);
  const { value, document } = (flags.config ? read() : unlessAbsent(read)) ?? {};
  const { steward, catalogue, persistence, plugins, happenings, time_trust } = value ?? {};

  // A written path is taken as it stands, or from the file's folder; only defaults move under the root.
  const written = (given: string) => path.resolve(path.dirname(file), given);
  const at = (given: string | undefined, fallback: string) =>
    given === undefined ? path.resolve(root, fallback) : written(given);
  const cataloguePath = flags.catalogue
    ? path.resolve(flags.catalogue)
    : at(catalogue?.path, "opt/evo/catalogue/default.toml");
  const database = at(persistence?.path, "var/lib/evo/state/evo.db");

  return {
    root,
    steward: {
      log_level: flags.logLevel ? parseLogLevel(flags.logLevel) : parseLogLevel(steward?.log_level ?? "warn", document),
      socket_path: flags.socket ? path.resolve(flags.socket) : at(steward?.socket_path, CLIENT_SOCKET),
      socket_mode: document && steward?.socket_mode !== undefined ? parseMode(steward.socket_mode, document) : 0o660,
      socket_group: steward?.socket_group,
      client_acl_path: at(steward?.client_acl_path, "etc/evo/client_acl.toml"),
    },
    catalogue: {
      allow_unsigned: false,
      allow_rollback: false,
      ...catalogue,
      path: cataloguePath,
      lkg_path: at(catalogue?.lkg_path, "var/lib/evo/state/catalogue.lkg.toml"),
      overlay_dir: at(catalogue?.overlay_dir, "etc/evo/catalogue.d"),
      shapes_dir: at(catalogue?.shapes_dir, path.join(path.dirname(cataloguePath), "schemas")),
    },
    persistence: { path: database },
    plugins: {
      allow_unsigned: false,
      degrade_trust: true,
      start_timeout_ms: 30_000,
      stop_timeout_ms: 5000,
      health_interval_ms: 30_000,
      restart_backoff_ms: 250,
      factory_orphan_grace_secs: 30,
      security: {},
      pass_environment: {},
      ...plugins,
      search_roots:
        plugins?.search_roots?.map(written) ??
        ["opt/evo/plugins", "var/lib/evo/plugins"].map((each) => path.join(root, each)),
      plugin_data_root: at(plugins?.plugin_data_root, "var/lib/evo/plugins"),
      runtime_dir: at(plugins?.runtime_dir, "var/run/evo/plugins"),
      verified_dir: at(plugins?.verified_dir, path.join(path.dirname(database), "verified")),
      config_dir: at(plugins?.config_dir, "etc/evo/plugins.d"),
      keys_dir: at(plugins?.keys_dir, "etc/evo/keys"),
      trust_dir_etc: at(plugins?.trust_dir_etc, "etc/evo/trust.d"),
      trust_dir_opt: at(plugins?.trust_dir_opt, "opt/evo/trust"),
      revocations_path: at(plugins?.revocations_path, "etc/evo/revocations.toml"),
    },
    happenings: {
      retention_capacity: 1024,
      retention_window_secs: 1800,
      retention_max_mb: 64,
      janitor_interval_secs: 60,
      ...happenings,
    },
    time_trust: {
      require_sync: false,
      has_battery_rtc: false,
      max_acceptable_staleness_ms: DAY_MS,
      poll_interval_secs: 5,
      ...time_trust,
      wakealarm_path: at(time_trust?.wakealarm_path, "sys/class/rtc/rtc0/wakealarm"),
    },
    warnings: document?.warnings ?? [],
  };
}

/** Of directives such as `evo=info,tokio=warn`, the one for `evo` or `steward` counts, and else the bare one. */
function parseLogLevel(text: string, document?: TomlDocument): LogLevel {
  const directives = text.split(",").map((directive) => directive.trim().toLowerCase().split("="));
  const ours = directives.find(([target = "", level]) => level && /^(evo|steward)\b/.test(target))?.[1];
  const word = ours ?? directives.find((directive) => directive.length === 1)?.[0] ?? "warn";
  const level = LOG_LEVELS.find((known) => known === word);
  if (level) return level;
  const message = `the log level must be one of ${LOG_LEVELS.join(", ")}, not ${quote(word)}${didYouMean(word, LOG_LEVELS)}`;
  throw document?.error(["steward", "log_level"], message) ?? new Error(message);
}

function parseMode(mode: string | number, document: TomlDocument): number {
  const bits =
    typeof mode === "number" ? mode : /^(0o?)?[0-7]{3}$/.test(mode) ? Number.parseInt(mode.slice(-3), 8) : -1;
  // A bare 660 is decimal, and would give 0o1224.
  if (bits >= 0o600 && bits <= 0o777) return bits;
  throw document.error(
    ["steward", "socket_mode"],
    'steward.socket_mode must be octal and let the owner read and write, as "0660" does',
  );
}
