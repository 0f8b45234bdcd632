import { setTimeout as sleep } from "node:timers/promises";

/** Polls until `check` gives something truthy, and returns it. The limit only turns a hang into a failure. */
export async function eventually(what, check, limitMs = 30_000) {
  for (const end = performance.now() + limitMs; performance.now() < end; await sleep(5)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`gave up waiting for ${what}`);
}
