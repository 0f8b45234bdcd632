/** The evo release whose formats and protocols Steward speaks. */
export const EVO_VERSION = "0.1.12";
export const WIRE_VERSION = 1;

/** Strongest first. */
export const TRUST_CLASSES = ["platform", "privileged", "standard", "unprivileged", "sandbox"] as const;
export type TrustClass = (typeof TRUST_CLASSES)[number];

export const isStronger = (a: TrustClass, b: TrustClass): boolean =>
  TRUST_CLASSES.indexOf(a) < TRUST_CLASSES.indexOf(b);

export const KEY_ROLES = ["project_root", "operator_root", "distribution_root", "vendor", "individual_author"] as const;
export type KeyRole = (typeof KEY_ROLES)[number];

export const CAPABILITIES = [
  "resolve_claimants",
  "plugins_admin",
  "reconciliation_admin",
  "fast_path_admin",
  "user_interaction_responder",
  "appointments_admin",
  "watches_admin",
  "grammar_admin",
  "delegate",
] as const;
export type Capability = (typeof CAPABILITIES)[number];

export const PLUGIN_STATES = ["starting", "running", "restarting", "parked", "stopped"] as const;
export type PluginState = (typeof PLUGIN_STATES)[number];

export const PLUGIN_NAME_PATTERN = "^[a-z][a-z0-9]*(\\.[a-z][a-z0-9-]*)+$";

/** The facet that evo calls a subject's state. */
export const STATE_FACET = "state";

/** `a.b` and `a.b.*` match `a.b` and all below it, `*` matches all, and any other `*` matches within one segment. */
export function matchesName(pattern: string, name: string): boolean {
  const wanted = pattern.trim();
  if (wanted === "*") return true;
  const stem = wanted.endsWith(".*") ? wanted.slice(0, -2) : wanted;
  if (!stem.includes("*")) return name === stem || name.startsWith(`${stem}.`);
  const literals = wanted.split("*").map((literal) => literal.replace(/[^\w]/g, "\\$&"));
  return new RegExp(`^${literals.join("[^.]+")}$`).test(name);
}

export const matchesAnyName = (patterns: readonly string[] | undefined, name: string): boolean =>
  patterns?.some((pattern) => matchesName(pattern, name)) ?? false;
