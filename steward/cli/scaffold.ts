import path from "node:path";
import { fileError } from "../config/faults.ts";
import { listFolder, writeFileDurably } from "../config/files.ts";
import { TomlDocument } from "../config/toml.ts";
import { tomlValue } from "../config/toml-writing.ts";
import { MANIFEST_FILE, parseManifest } from "../plugins/manifest.ts";
import { EVO_VERSION } from "../protocol/vocabulary.ts";

const RESPONDENT = {
  capabilities: `[capabilities.respondent]
request_types = ["greet"]
response_budget_ms = 2000`,
  code: `import { definePlugin } from "steward/sdk";

definePlugin({
  requests: {
    // Each of these is also in the manifest's request_types.
    greet: (payload, { context }) => ({ greeting: \`\${context.config.greeting ?? "Hello"}, \${payload?.name ?? "world"}\` }),
  },
}).serve();
`,
};

const WARDEN = {
  capabilities: `[capabilities.warden]
custody_domain = "counting"
custody_exclusive = false
course_correction_budget_ms = 2000
custody_failure_mode = "partial_ok"
course_correct_verbs = ["reset"]`,
  code: `import { definePlugin } from "steward/sdk";

definePlugin({
  verbs: ["reset"],
  custodies: {
    count(_payload, custody) {
      let count = 0;
      const timer = setInterval(() => custody.report({ count: ++count }).catch(console.error), 1000);
      return { corrections: { reset: () => (count = 0) }, release: () => clearInterval(timer) };
    },
  },
}).serve();
`,
};

/** Writes a plugin that runs as it is, with nothing to build. */
export async function scaffold(
  folder: string,
  name: string,
  shelf: string,
  interaction: "respondent" | "warden",
): Promise<void> {
  const { capabilities, code } = interaction === "warden" ? WARDEN : RESPONDENT;
  const manifest = `[plugin]
name = ${tomlValue(name)}
version = "0.1.0"
contract = 1

[target]
shelf = ${tomlValue(shelf)}
shape = 1

[kind]
instance = "singleton"
interaction = "${interaction}"

[transport]
type = "out-of-process"
exec = "plugin.mjs"

[trust]
class = "standard"

[prerequisites]
evo_min_version = "${EVO_VERSION}"

[resources]
max_memory_mb = 128
max_cpu_percent = 10

[lifecycle]
hot_reload = "restart"

${capabilities}
`;
  parseManifest(new TomlDocument("the new manifest", manifest));
  if (listFolder(folder).length > 0) throw fileError(folder, "is not empty; name another folder with --dir");
  await writeFileDurably(path.join(folder, MANIFEST_FILE), manifest);
  await writeFileDurably(path.join(folder, "plugin.mjs"), code);
}
