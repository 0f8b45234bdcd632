import { followAliases } from "../fabric/aliases.ts";
import type { Fabric } from "../fabric/fabric.ts";
import { claimantsOf } from "../fabric/lookup.ts";
import type { SubjectRow } from "../fabric/tables.ts";
import { refusal } from "../protocol/errors.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import type { Roster } from "./roster.ts";
import type { Supervisor } from "./supervisor.ts";

/** Where a caller wants something to go. */
export interface Target {
  shelf?: string | null;
  slot?: string | null;
  subject?: string | null;
}

/** Throws unless the caller may dispatch to the shelf. */
export type Authorize = (shelf: string) => void;

export interface Route {
  /** In the order in which they are tried. Never empty. */
  candidates: Supervisor[];
  subject?: SubjectRow;
}

/** The plugins that a target may mean. With a subject, the shelf that is chosen is yet to be authorized. */
export function route(
  fabric: Fabric,
  roster: Roster,
  { shelf, slot, subject: id }: Target,
  authorize: Authorize,
): Route {
  if (shelf != null) {
    const { shelves } = fabric.catalogue;
    const slots = shelves.get(shelf)?.slots;
    if (!slots) throw refusal("unknown_shelf", `there is no shelf ${quote(shelf)}${didYouMean(shelf, shelves.keys())}`);
    authorize(shelf);
    if (slot != null && !slots.some((each) => each.name === slot)) {
      throw refusal(
        "unknown_slot",
        `${shelf} has no slot ${quote(slot)}${didYouMean(
          slot,
          slots.map((each) => each.name),
        )}`,
      );
    }
  } else if (id == null) throw refusal("invalid_json", "shelf is missing; give shelf or subject");

  const subject = id == null ? undefined : followAliases(fabric.committed, id).terminal;
  if (id != null && !subject) throw refusal("unknown_subject", `there is no subject ${quote(id)}`);
  const placed = subject ? claimantsOf(subject).flatMap((name) => roster.get(name) ?? []) : roster.on(shelf as string);
  const candidates = placed.filter(
    ({ claimant }) => claimant.shelf === (shelf ?? claimant.shelf) && claimant.slot === (slot ?? claimant.slot),
  );
  if (candidates.length > 0) return { candidates, subject };
  throw refusal(
    "shelf_not_admitted",
    subject
      ? "no plugin that claims the subject is placed"
      : `no plugin is placed on ${shelf}${slot == null ? "" : `/${slot}`}`,
  );
}
