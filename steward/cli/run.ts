import { once } from "node:events";
import { type Command, Option } from "commander";
import { openLog } from "../config/logging.ts";
import { loadSettings, type Settings } from "../config/settings.ts";
import { startDaemon } from "../daemon.ts";
import { systemClock } from "../protocol/clock.ts";
import { action } from "./command.ts";

type LogStyle = "json" | "text";

export function define(command: Command): void {
  command
    .option("--catalogue <file>", "the catalogue (default: /opt/evo/catalogue/default.toml)")
    .option("--log-level <level>", "error, warn, info, debug or trace")
    .addOption(
      new Option("--log-format <format>", "(default: text on a terminal, else json)").choices(["json", "text"]),
    );
  action<{ logFormat?: LogStyle }>(
    command,
    ["steward run", "steward run --root /tmp/device --log-level info"],
    (options) =>
      runUntilSignalled(
        loadSettings(options),
        options.logFormat ?? (process.stderr.isTTY && !options.json ? "text" : "json"),
      ),
  );
}

/** Runs the daemon in this process, and exits when it has stopped. */
export async function runUntilSignalled(
  settings: Settings,
  logStyle: LogStyle,
  onSettled?: () => Promise<void>,
): Promise<never> {
  const log = openLog(settings.steward.log_level, logStyle);
  const ending = new AbortController();
  const ended = once(ending.signal, "abort");
  const onFatal = (error: unknown): void => {
    log.error({ err: error }, "the steward cannot go on");
    process.exitCode = 1;
    ending.abort();
  };
  for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.on(signal, () => ending.abort());
  process.on("uncaughtException", onFatal);
  // A promise that an in-process plugin forgot is its own mistake, and leaves the steward's state as it was.
  process.on("unhandledRejection", (error) => log.error({ err: error }, "a rejected promise was not handled"));

  const daemon = await startDaemon({ settings, clock: systemClock, log, onFatal }).catch((error) => {
    process.off("uncaughtException", onFatal);
    throw error;
  });
  void daemon.settled.then(() => (ending.signal.aborted ? undefined : onSettled?.()));
  await ended;
  await daemon.stop().catch(onFatal);
  await log.close();
  // An in-process plugin may have left a timer running.
  process.exit();
}
