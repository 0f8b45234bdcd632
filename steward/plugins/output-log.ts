import type { Readable } from "node:stream";
import { stripVTControlCharacters } from "node:util";
import type { Cancel, Clock } from "../protocol/clock.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Log } from "../protocol/log.ts";

const BURST_LINES = 200;
const REPORT_DELAY_MS = 2000;
/** While output is being dropped, reading rests this long after each chunk, so that a flood takes little CPU. */
const REST_MS = 5;
const TAIL_LENGTH = 4000;
const LOOKS_LIKE_ERROR = /error|panic|fatal|exception|cannot|not found|denied/i;

/** Puts what a plugin prints into the log at a bounded rate, and says how much it dropped. Lasts across restarts. */
export class OutputLog {
  readonly #plugin: string;
  readonly #log: Log;
  readonly #clock: Clock;
  #credit = BURST_LINES;
  #creditedAt: number;
  #droppedBytes = 0;
  #cancelReport: Cancel | undefined;
  #tail = "";
  redact = (text: string): string => text;

  constructor(plugin: string, log: Log, clock: Clock) {
    this.#plugin = plugin;
    this.#log = log;
    this.#clock = clock;
    this.#creditedAt = clock.elapsed();
  }

  /** Of the last lines on stderr, the one that most likely says why the process ended. */
  takeLastWords(): string | undefined {
    const lines = this.#clean(this.#tail)
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
    this.#tail = "";
    const telling = lines.filter((line) => !/^at |^Node\.js v|^note: /.test(line));
    const panic = telling.findLastIndex((line) => line.includes("panicked at"));
    const words =
      panic >= 0
        ? telling.slice(panic, panic + 2).join(" ")
        : (telling.findLast((line) => LOOKS_LIKE_ERROR.test(line)) ?? telling.at(-1));
    return words?.slice(0, LIMITS.pluginLogLineLength);
  }

  follow(stream: Readable, name: "stdout" | "stderr"): void {
    let unfinished = "";
    stream.setEncoding("utf8").on("data", (chunk: string) => {
      if (name === "stderr") this.#tail = (this.#tail + chunk.slice(-TAIL_LENGTH)).slice(-TAIL_LENGTH);
      const text = unfinished + chunk;
      let start = 0;
      for (
        let end = text.indexOf("\n");
        end >= 0 && this.#write(text.slice(start, end), name);
        end = text.indexOf("\n", start)
      )
        start = end + 1;
      const lastLine = text.lastIndexOf("\n") + 1;
      unfinished = text.slice(lastLine, lastLine + 2 * LIMITS.pluginLogLineLength);
      const dropped = text.length - start - unfinished.length;
      if (dropped === 0) return;
      this.#drop(dropped);
      stream.pause();
      setTimeout(() => stream.resume(), REST_MS);
    });
    stream.on("end", () => unfinished && (this.#write(unfinished, name) || this.#drop(unfinished.length)));
  }

  /** Says now what has been dropped. */
  flush(): void {
    this.#cancelReport?.();
    this.#cancelReport = undefined;
    if (this.#droppedBytes === 0) return;
    this.#log.warn(
      { plugin: this.#plugin, dropped_bytes: this.#droppedBytes },
      "the plugin prints too much: some of its output was dropped",
    );
    this.#droppedBytes = 0;
  }

  #clean(text: string): string {
    return this.redact(stripVTControlCharacters(text));
  }

  #write(line: string, stream: "stdout" | "stderr"): boolean {
    const now = this.#clock.elapsed();
    this.#credit = Math.min(
      BURST_LINES,
      this.#credit + ((now - this.#creditedAt) / 1000) * LIMITS.pluginLogLinesPerSecond,
    );
    this.#creditedAt = now;
    if (this.#credit < 1) return false;
    this.#credit--;
    // Cut after redacting, or half a secret could stay.
    const text = this.#clean(line.slice(0, 2 * LIMITS.pluginLogLineLength)).slice(0, LIMITS.pluginLogLineLength);
    if (line.length > LIMITS.pluginLogLineLength) this.#drop(line.length - LIMITS.pluginLogLineLength);
    const isChatter = stream === "stdout" || /^\S* *(TRACE|DEBUG|INFO)\b/.test(text);
    if (text.trim()) this.#log[isChatter ? "info" : "warn"]({ plugin: this.#plugin }, text);
    return true;
  }

  #drop(bytes: number): void {
    this.#droppedBytes += bytes;
    this.#cancelReport ??= this.#clock.after(REPORT_DELAY_MS, () => this.flush());
  }
}
