import { setTimeout as sleep } from "node:timers/promises";
import { type Context, definePlugin, StewardError } from "steward/sdk";
import { readDisks, readLoad, readMemory, readTemperatures } from "./readings.ts";

const HOST = { scheme: "system", value: "host" };
const FULL_PERCENT = 95;
const LONGEST_INTERVAL_SECS = 86_400;

let problems: string[] = [];

function settingsOf({ config, name }: Context) {
  const { interval_secs = 60, disks = ["/"], sysfs = "/sys", ...unknown } = config;
  const wrong = (message: string) => new StewardError("misconfiguration", `${name}.toml: ${message}`);
  const [stray] = Object.keys(unknown);
  if (stray) throw wrong(`unknown key "${stray}"; the keys are interval_secs, disks and sysfs`);
  if (typeof interval_secs !== "number" || interval_secs < 1 || interval_secs > LONGEST_INTERVAL_SECS)
    throw wrong(`interval_secs must be 1 to ${LONGEST_INTERVAL_SECS}`);
  if (!Array.isArray(disks) || !disks.every((disk) => typeof disk === "string"))
    throw wrong("disks must be a list of paths");
  if (typeof sysfs !== "string") throw wrong("sysfs must be a path");
  return { intervalMs: interval_secs * 1000, disks, sysfs };
}

async function sample(context: Context) {
  const { disks, sysfs } = settingsOf(context);
  const found: string[] = [];
  const facets = {
    load: readLoad(),
    memory: readMemory(),
    disk: await readDisks(disks, found),
    temperature: await readTemperatures(sysfs),
  };
  for (const [mount, { used_percent }] of Object.entries(facets.disk)) {
    if (used_percent >= FULL_PERCENT) found.push(`${mount} is ${used_percent}% full`);
  }
  // The readings matter most when the disk is too full to store them.
  await context.announce({ type: "host", addressings: [HOST], facets }).catch((error: StewardError) => {
    if (!error.retryable) throw error;
    found.push(error.message);
  });
  problems = found;
  return facets;
}

async function keepSampling(context: Context): Promise<void> {
  const { signal } = context;
  while (await sleep(settingsOf(context).intervalMs, true, { signal }).catch(() => false)) await sample(context);
}

export default definePlugin({
  async load(context) {
    await sample(context);
    void keepSampling(context);
  },
  requests: { sample: (_, { context }) => sample(context) },
  health: () => (problems.length > 0 ? { status: "degraded", detail: problems.join("; ") } : "healthy"),
});
