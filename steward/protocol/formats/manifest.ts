import {
  choice,
  count,
  dictionary,
  flag,
  type Infer,
  list,
  literal,
  matching,
  name,
  object,
  optional,
  text,
} from "../schemas/kit.ts";
import { PLUGIN_NAME_PATTERN } from "../vocabulary.ts";
import { path, sha256, shelfName, trustClass } from "./common.ts";

const SEMVER = "^(0|[1-9]\\d*)\\.(0|[1-9]\\d*)\\.(0|[1-9]\\d*)(-[0-9A-Za-z.-]+)?(\\+[0-9A-Za-z.-]+)?$";
const version = (description?: string) => matching(SEMVER, 'be a semantic version such as "1.0.0"', description);

export const ManifestFile = object({
  plugin: object({
    name: matching(PLUGIN_NAME_PATTERN, 'be a lower-case dotted name such as "org.example.lamp"'),
    version: version(),
    contract: literal(1),
  }),
  target: object({ shelf: shelfName(), shape: count("The shelf's shape that the plugin was written for.", 1) }),
  kind: object({ instance: choice(["singleton", "factory"]), interaction: choice(["respondent", "warden"]) }),
  transport: object({
    type: choice(["out-of-process", "in-process"]),
    exec: path("Relative to the bundle. A `.js` or `.mjs` file runs on the steward's own Node."),
  }),
  trust: object({ class: trustClass("The class that the plugin asks for.") }),
  prerequisites: object({
    evo_min_version: version("Newer than 0.1.12 is refused."),
    os_family: optional(name("`linux` (default) or `any`.")),
    outbound_network: optional(flag()),
    filesystem_scopes: optional(list(text())),
  }),
  resources: object({ max_memory_mb: count(), max_cpu_percent: count() }),
  lifecycle: object({
    hot_reload: choice(["none", "restart", "live"]),
    autostart: optional(flag("Default true.")),
    restart_on_crash: optional(flag("Default true.")),
    restart_budget: optional(count("Restarts in any hour before the plugin is parked. Default 5.")),
    recommended_essential: optional(flag()),
    live_blob_max: optional(count("Bytes of state in a live reload. Default 16 MiB, at most 64.")),
  }),
  capabilities: object({
    admin: optional(flag("Merge, split and forced retraction. Needs `privileged` or stronger.")),
    fast_path: optional(flag()),
    appointments: optional(flag()),
    watches: optional(flag()),
    respondent: optional(
      object({ request_types: optional(list(name())), response_budget_ms: count("How long a request may take.") }),
    ),
    warden: optional(
      object({
        custody_domain: name(),
        custody_exclusive: flag("One custody at a time. The warden holds to this itself, as the SDK does."),
        course_correction_budget_ms: count("How long a correction may take."),
        custody_failure_mode: choice(["abort", "partial_ok"], "What a failed correction makes of the custody."),
        course_correct_verbs: optional(list(name(), "Without any, every verb is passed on.")),
        fast_path_verbs: optional(list(name())),
        fast_path_budget_ms: optional(count("Default 50, clamped to 200.")),
        fast_path_coalesce_ms: optional(dictionary(count(), "By verb.")),
      }),
    ),
    factory: optional(object({ max_instances: count(), instance_ttl_seconds: count("0: instances do not expire.") })),
  }),
  files: optional(dictionary(sha256(), "Every other file of the bundle, by path. `steward plugin sign` writes it.")),
});
export type Manifest = Infer<typeof ManifestFile>;
