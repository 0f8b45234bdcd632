import { messageOf, StewardError } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Health } from "../protocol/schemas/shared.ts";
import type { Run } from "./run.ts";

const MISSES_ALLOWED = 3;
const LONGEST_WAIT_MS = 10_000;

/**
 * Checks a plugin's health for as long as it runs. One that says that it is unhealthy is left running, since a
 * restart mends no missing device; one that stops answering is ended.
 */
export function watchHealth(run: Run, onReport: (health: Health, detail: string | undefined) => void): void {
  const { clock, settings } = run.host;
  const intervalMs = settings.plugins.health_interval_ms;
  const { respondent, warden } = run.plugin.manifest.capabilities;
  // evo's plugins take one frame at a time, so a check may wait behind a call that is within its budget.
  const budgetMs = Math.max(
    Math.min(intervalMs, LONGEST_WAIT_MS),
    respondent?.response_budget_ms ?? 0,
    warden?.course_correction_budget_ms ?? 0,
  );
  let misses = 0;
  const tell = (health: Health, detail?: string | null) =>
    run.isUp && onReport(health, detail ? run.redact(detail).slice(0, LIMITS.textLength) : undefined);

  const check = async (): Promise<void> => {
    try {
      const { report } = await run.link.call("health_check", {}, budgetMs);
      misses = 0;
      tell(report.status, report.detail ?? report.checks?.find((each) => each.status !== "healthy")?.message);
    } catch (error) {
      const subclass = error instanceof StewardError ? error.subclass : undefined;
      if (subclass !== "limit_exceeded") misses = subclass === "budget_exceeded" ? misses + 1 : 0;
      tell("unhealthy", messageOf(error));
      if (misses >= MISSES_ALLOWED) run.abort(`did not answer ${misses} health checks in a row`);
    }
    if (run.isUp) cancel = clock.after(intervalMs, check);
  };
  let cancel = clock.after(0, check);
  run.atEnd(() => cancel());
}
