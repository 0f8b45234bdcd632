// What `npm run generate` runs. Its output is committed, so that it can be read and linked to without a build.
import fs from "node:fs";
import path from "node:path";
import { inPackage } from "../../steward/config/package.ts";
import { presentFiles, wantedFiles } from "./committed.ts";

const wanted = wantedFiles();
for (const file of presentFiles()) fs.rmSync(inPackage(file));
for (const [file, content] of wanted) {
  fs.mkdirSync(path.dirname(inPackage(file)), { recursive: true });
  fs.writeFileSync(inPackage(file), content);
}
