import fs from "node:fs";
import { inPackage, STEWARD_VERSION } from "../../config/package.ts";
import { LABEL_FIELDS } from "../../fabric/coalescer.ts";
import { OP_CHECKS } from "../../protocol/generated/ops.js";
import { HAPPENING_FIELDS } from "../../protocol/generated/tables.js";
import { CAPABILITIES, WIRE_VERSION } from "../../protocol/vocabulary.ts";
import type { Handlers } from "../call.ts";

const RESPONDER = "user_interaction_responder";

const FEATURES = [
  "subscribe_happenings_cursor",
  "alias_chain_walking",
  "active_custodies_snapshot",
  "paginated_state_snapshots",
  "capability_negotiation",
  "subscribe_subject_push",
  "rack_structural_projection",
  "plugin_inventory",
  "catalogue_resilience",
  "clock_trust_signal",
  "plugins_admin_lifecycle",
  "operator_reload_verbs",
  "reconciliation_pairs",
  "user_interaction_routing",
  "appointment_scheduling",
  "condition_driven_watches",
  "grammar_orphan_admin",
  "json_rpc",
  "signed_catalogue",
  "slots",
  "facets",
  "subject_routing",
  "delegation",
];

function coalesceLabels(): Record<string, string[]> {
  const labelsByField = new Map([...LABEL_FIELDS].map(([label, field]) => [field, label]));
  const labelsOf = (fields: string[]) => ["type", ...fields].map((field) => labelsByField.get(field) ?? field);
  return Object.fromEntries(Object.entries(HAPPENING_FIELDS).map(([type, fields]) => [type, labelsOf(fields)]));
}

export const sessionOps = {
  describe_capabilities: (_, { services }) => ({
    capabilities: true,
    wire_version: WIRE_VERSION,
    steward_version: STEWARD_VERSION,
    ops: Object.keys(OP_CHECKS),
    features: FEATURES,
    catalogue_source: services.catalogueKeeper.admitted.source,
    clock_trust: services.clockJudge.trust,
    has_battery_rtc: services.settings.time_trust.has_battery_rtc,
    coalesce_labels: coalesceLabels(),
  }),

  "rpc.discover": async () => JSON.parse(await fs.promises.readFile(inPackage("dist/openrpc.json"), "utf8")),

  negotiate({ capabilities }, { services, session, identity }) {
    const known = [...new Set(capabilities)].flatMap(
      (name) => CAPABILITIES.find((capability) => capability === name) ?? [],
    );
    session.granted = new Set(known.filter((capability) => services.acl.grants(identity, capability)));
    const { responder } = services;
    if (responder !== session && responder?.granted.has(RESPONDER)) session.granted.delete(RESPONDER);
    else if (session.granted.has(RESPONDER)) services.responder = session;
    return { ok: true, granted: [...session.granted] };
  },

  resolve_claimants({ tokens }, { services: { fabric } }) {
    const byToken = new Map(
      Array.from(fabric.committed.claimants.all(), (claimant) => [fabric.tokenOf(claimant.name), claimant]),
    );
    const resolutions = tokens.flatMap((token) => {
      const claimant = byToken.get(token);
      return claimant ? { token, plugin_name: claimant.name, plugin_version: claimant.version } : [];
    });
    return { resolutions };
  },
} satisfies Partial<Handlers>;
