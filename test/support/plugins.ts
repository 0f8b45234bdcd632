import { manifestOf } from "./device.ts";
import { eventually } from "./wait.ts";

export const NO_RESTART = { lifecycle: { restart_on_crash: false } };
export const IN_PROCESS = { transport: { type: "in-process" } };
export const serving = (...request_types) => ({ capabilities: { respondent: { request_types } } });

/** A catalogue with one open shelf `test.<name>` for each name. `more` continues the last shelf. */
export const catalogueOf = (names, more = "") => `schema_version = 1
[[subjects]]
name = "lamp"
[[racks]]
name = "test"
family = "domain"
charter = "For tests."
${names.map((name) => `[[racks.shelves]]\nname = "${name}"\nshape = 1`).join("\n")}
${more}`;

/** Installs `org.test.<name>` as a shell script. */
export const installShell = (device, name, script, ...patches) =>
  device.install(manifestOf(name, { transport: { exec: "plugin" } }, ...patches), { plugin: `#!/bin/sh\n${script}\n` });

/** Installs `org.test.<name>`. The source ends in `const plugin = definePlugin(…)`. */
export function installSdk(device, name, source, ...patches) {
  const manifest = manifestOf(name, ...patches);
  const use = manifest.transport.type === "in-process" ? "export default plugin;" : "plugin.serve();";
  return device.install(manifest, {
    "plugin.mjs": `import { definePlugin, StewardError } from "steward/sdk";\n${source}\n${use}\n`,
  });
}

/** Waits until the report on `org.test.<name>` has these members, and gives it. */
export const reaches = (device, name, wanted) =>
  eventually(`${name} to be ${JSON.stringify(wanted)}`, async () => {
    const report = await device.report(`org.test.${name}`);
    return Object.entries(wanted).every(([key, value]) => report[key] === value) && report;
  });

export const logLines = (device) =>
  device.log
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line));

export const subclassOf = (answer) => answer.error?.details?.subclass;
