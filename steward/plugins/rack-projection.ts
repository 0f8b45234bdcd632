import type { Rack, Shelf, Slot } from "../catalogue/catalogue.ts";
import type { RackProjection } from "../protocol/schemas/shared.ts";
import { matchesAnyName } from "../protocol/vocabulary.ts";
import { CHECKS, type Refusal } from "../trust/refusal.ts";
import type { Roster } from "./roster.ts";

type SlotProjection = RackProjection["shelves"][number]["slots"][number];

/** Without `showsNames`, the reason for an empty slot names no plugin and no path. */
export function projectRack(roster: Roster, rack: Rack, showsNames: boolean): RackProjection {
  const shelves = rack.shelves.map((shelf) => {
    const slots = shelf.slots.map((slot): SlotProjection => {
      const plugin = roster.occupantOf(shelf, slot)?.current?.plugin;
      const { name, required } = slot;
      if (plugin)
        return {
          name,
          required,
          occupant: { plugin: plugin.name, interaction_kind: plugin.manifest.kind.interaction },
        };
      return { name, required, occupant: null, empty: whyEmpty(roster, shelf, slot, showsNames) };
    });
    return {
      name: shelf.name,
      fully_qualified: shelf.address,
      shape: shelf.shape,
      ...(shelf.olderShapes.length > 0 && { shape_supports: shelf.olderShapes }),
      description: shelf.description ?? null,
      occupant: slots.find((slot) => slot.occupant)?.occupant ?? null,
      slots,
    };
  });
  return { rack: rack.name, charter: rack.charter, shelves };
}

function whyEmpty(roster: Roster, shelf: Shelf, slot: Slot, showsNames: boolean): NonNullable<SlotProjection["empty"]> {
  if (slot.disabled) return { kind: "disabled", detail: "the slot is disabled" };
  const called = (name: string) => (showsNames ? name : "a plugin");
  const refused = (name: string, { check, cause }: Refusal) =>
    ({ kind: "refused", detail: `${called(name)} was refused: ${showsNames ? cause : CHECKS[check]}` }) as const;

  const placed = roster.occupantOf(shelf, slot);
  if (placed?.refusal) return refused(placed.plugin.name, placed.refusal);
  if (placed)
    return {
      kind: "down",
      detail: `${called(placed.plugin.name)} is ${placed.state === "running" ? "restarting" : placed.state}`,
    };
  const meant = roster.findings.find(
    ({ name, manifest, slot: taken, shadowedBy }) =>
      !taken && !shadowedBy && manifest?.target.shelf === shelf.address && matchesAnyName(slot.admit, name),
  );
  if (meant?.refusal) return refused(meant.name, meant.refusal);
  if (meant) return { kind: "down", detail: `${called(meant.name)} is installed, and not enabled` };
  return {
    kind: "vacant",
    detail: `no plugin is installed for it${showsNames && !slot.admit.includes("*") ? `; it admits ${slot.admit.join(", ")}` : ""}`,
  };
}
