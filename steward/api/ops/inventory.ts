import { projectRack } from "../../plugins/rack-projection.ts";
import { refusal } from "../../protocol/errors.ts";
import { didYouMean, quote } from "../../protocol/suggest.ts";
import type { Handlers } from "../call.ts";

export const inventoryOps = {
  list_plugins: (_, { services: { roster, fabric } }) => ({
    plugins_inventory: true,
    current_seq: fabric.store.happenings.currentSeq,
    plugins: roster
      .all()
      .filter((supervisor) => supervisor.current)
      .map(({ plugin, claimant: { name, shelf, slot } }) => ({
        name,
        shelf,
        slot,
        interaction_kind: plugin.manifest.kind.interaction,
      })),
  }),

  describe_plugins: (_, { services }) => ({ plugins: services.roster.reports(), notices: services.notices() }),

  list_racks(_, call) {
    const { roster, fabric, catalogueKeeper } = call.services;
    return {
      catalogue_source: catalogueKeeper.admitted.source,
      revision: fabric.catalogue.revision,
      racks: Array.from(fabric.catalogue.racks.values(), (rack) =>
        projectRack(roster, rack, call.holds("resolve_claimants")),
      ),
      current_seq: fabric.store.happenings.currentSeq,
    };
  },

  project_rack({ rack: name }, call) {
    const { roster, fabric } = call.services;
    const { racks } = fabric.catalogue;
    const rack = racks.get(name);
    if (!rack) throw refusal("unknown_rack", `there is no rack ${quote(name)}${didYouMean(name, racks.keys())}`);
    return {
      rack_projection: true,
      ...projectRack(roster, rack, call.holds("resolve_claimants")),
      current_seq: fabric.store.happenings.currentSeq,
    };
  },
} satisfies Partial<Handlers>;
