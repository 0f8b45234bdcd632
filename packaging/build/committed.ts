import fs from "node:fs";
import { inPackage } from "../../steward/config/package.ts";
import { fileSchemas } from "./file-schemas.ts";
import { referencePages } from "./reference.ts";

const OUTPUTS = [
  { folder: "catalogue-schemas", ending: ".schema.json", make: fileSchemas },
  { folder: "docs/reference", ending: ".md", make: referencePages },
];

/** By path, what the generated files that are committed should hold. */
export const wantedFiles = (): Map<string, string> =>
  new Map(
    OUTPUTS.flatMap(({ folder, make }) =>
      Object.entries(make()).map(([name, content]) => [`${folder}/${name}`, content] as const),
    ),
  );

/** The paths of those that are there now. */
export const presentFiles = (): string[] =>
  OUTPUTS.flatMap(({ folder, ending }) =>
    (fs.existsSync(inPackage(folder)) ? fs.readdirSync(inPackage(folder)) : [])
      .filter((name) => name.endsWith(ending))
      .map((name) => `${folder}/${name}`),
  );
