import pino from "pino";
import type { Log } from "../protocol/log.ts";
import type { LogLevel } from "./settings.ts";

/** Lines beyond this are dropped, and counted, while whatever reads the log is stalled. */
const UNWRITTEN_BYTES = 1024 * 1024;
const CLOSE_WAIT_MS = 500;

export interface OpenLog extends Log {
  /** Writes what is still held, unless the reader is stalled. */
  close(): Promise<void>;
}

/** Logs to stderr without ever blocking the daemon: lines of JSON, or plain text for a person. */
export function openLog(level: LogLevel, style: "json" | "text"): OpenLog {
  let dropped = 0;
  const write = (line: string): void => {
    if (process.stderr.writableLength > UNWRITTEN_BYTES) {
      dropped++;
      return;
    }
    process.stderr.write(style === "json" ? line : asText(line));
    if (dropped === 0) return;
    const lines = dropped;
    dropped = 0;
    logger.error({ lines }, "log lines were dropped while nothing read them");
  };
  const logger = pino(
    {
      level: level === "off" ? "audit" : level,
      customLevels: { audit: 70 },
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    { write },
  );
  // A closed pipe or a full disk must not end the daemon.
  process.stderr.on("error", () => {});
  const close = () =>
    new Promise<void>((resolve) => {
      setTimeout(resolve, CLOSE_WAIT_MS).unref();
      process.stderr.write("", () => resolve());
    });
  return Object.assign(logger, { close });
}

function asText(line: string): string {
  const { time, level, msg, ...fields } = JSON.parse(line) as { time: string; level: string; msg: string };
  const details = Object.entries(fields).map(([key, value]) => ` ${key}=${JSON.stringify(value)}`);
  const message = msg.replace(/\p{Cc}/gu, (control) => (control === "\n" ? "\n    " : " "));
  return `${new Date(time).toTimeString().slice(0, 8)} ${level.padEnd(5)} ${message}${details.join("")}\n`;
}
