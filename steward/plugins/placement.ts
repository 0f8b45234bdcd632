import { OPEN_SLOT, type Shelf, type Slot } from "../catalogue/catalogue.ts";
import { compareText } from "../protocol/json.ts";
import { isStronger, matchesAnyName, matchesName, TRUST_CLASSES, type TrustClass } from "../protocol/vocabulary.ts";
import { Refusal } from "../trust/refusal.ts";

export interface Candidate {
  name: string;
  trust: { trustClass: TrustClass };
}

export const fits = (slot: Slot, { name, trust }: Candidate): boolean =>
  !slot.disabled && matchesAnyName(slot.admit, name) && !isStronger(slot.minTrust, trust.trustClass);

/**
 * Fills as many of a shelf's slots as can be filled, required ones first, so that an open slot never takes the only
 * plugin that a narrower one admits. A slot prefers its earlier pattern, then the stronger class, then the first name.
 */
export function place<Plugin extends Candidate>(shelf: Shelf, candidates: Plugin[]): Map<Plugin, Slot> {
  const preferences = new Map(
    shelf.slots.map((slot) => {
      const pattern = ({ name }: Plugin) => slot.admit.findIndex((each) => matchesName(each, name));
      const weakness = ({ trust }: Plugin) => TRUST_CLASSES.indexOf(trust.trustClass);
      const fitting = candidates.filter((candidate) => fits(slot, candidate));
      return [
        slot,
        fitting.sort((a, b) => pattern(a) - pattern(b) || weakness(a) - weakness(b) || compareText(a.name, b.name)),
      ];
    }),
  );
  const placed = new Map<Plugin, Slot>();

  // Takes a free plugin, or else one whose present slot can do with another.
  const fill = (slot: Slot, tried: Set<Plugin>): boolean => {
    const wanted = preferences.get(slot) ?? [];
    const canMove = (plugin: Plugin) => !tried.has(plugin) && fill(placed.get(plugin) as Slot, tried.add(plugin));
    const chosen = wanted.find((plugin) => !placed.has(plugin)) ?? wanted.find(canMove);
    if (chosen) placed.set(chosen, slot);
    return chosen !== undefined;
  };
  for (const slot of shelf.slots.toSorted((a, b) => Number(b.required) - Number(a.required))) fill(slot, new Set());
  return placed;
}

export function whyUnplaced(shelf: Shelf, plugin: Candidate, placed: Map<Candidate, Slot>): Refusal {
  const addSlot = "add a slot for it in an overlay under catalogue.d";
  const rivals = [...placed].filter(([, slot]) => fits(slot, plugin)).map(([rival]) => rival.name);
  // A first declared slot takes the place of the open one, and would turn out its occupant.
  const isOpen = shelf.slots.length === 1 && shelf.slots[0]?.name === OPEN_SLOT.name;
  if (rivals.length > 0)
    return new Refusal(
      "slot",
      `its place on ${shelf.address} is taken by ${rivals.join(", ")}`,
      `remove one of them, or ${isOpen ? "declare a slot for each in an overlay under catalogue.d" : addSlot}`,
    );
  const named = shelf.slots.find((slot) => matchesAnyName(slot.admit, plugin.name));
  if (!named) {
    const patterns = shelf.slots.flatMap((slot) => slot.admit).join(", ") || "nothing";
    return new Refusal("slot", `the slots of ${shelf.address} admit ${patterns}`, addSlot);
  }
  if (named.disabled)
    return new Refusal(
      "slot",
      `its slot "${named.name}" on ${shelf.address} is disabled`,
      "enable the slot in the overlay that disables it",
    );
  const cause = `the slot "${named.name}" needs the class ${named.minTrust}, and the plugin has ${plugin.trust.trustClass}`;
  return new Refusal("trust_class", cause, "sign it at that class, or lower min_trust in an overlay");
}
