import { refusal } from "../protocol/errors.ts";
import { quote } from "../protocol/suggest.ts";
import type { Change } from "./fabric.ts";

export function checkMayClaim({ fabric, by }: Change, type: string): void {
  const shelves = fabric.catalogue.subjectTypes.get(type)?.claimedBy;
  if (shelves && !shelves.includes(by.shelf))
    throw notOwner(`claim a subject of type ${quote(type)}`, by.shelf, shelves, { subject_type: type });
}

/** A facet with no list of its own is kept for the shelves that may claim the subject. */
export function checkMayContribute({ fabric, by }: Change, type: string, facet: string): void {
  const declared = fabric.catalogue.subjectTypes.get(type);
  const shelves = declared?.contributorsByFacet.get(facet) ?? declared?.claimedBy;
  if (shelves && !shelves.includes(by.shelf)) {
    throw notOwner(`contribute ${quote(facet)} to a subject of type ${quote(type)}`, by.shelf, shelves, {
      subject_type: type,
      facet,
    });
  }
}

const notOwner = (deed: string, shelf: string, shelves: string[], details: Record<string, string>) =>
  refusal(
    "not_owner",
    `the shelf ${shelf} may not ${deed}; the catalogue allows ${shelves.join(", ") || "none"}`,
    details,
  );
