import type { Readable } from "node:stream";
import { stripVTControlCharacters } from "node:util";
import type { Cancel, Clock } from "../protocol/clock.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Log } from "../protocol/log.ts";
import { redactorFor } from "./secrets.ts";

const MOST_TYPED_SECRETS = 32;
const BURST_LINES = 200;
const REPORT_DELAY_MS = 2000;
/** While output is being dropped, reading rests this long after each chunk, so that a flood takes little CPU. */
const REST_MS = 5;
/** Twice what is shown of a line is kept, so that a secret which straddles the cut can still be recognised. */
const KEPT_LENGTH = 2 * LIMITS.pluginLogLineLength;
const TAIL_LINES = 50;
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
  #tail: string[] = [];
  #config: unknown;
  #typedSecrets: string[] = [];
  redact = (text: string): string => text;

  constructor(plugin: string, log: Log, clock: Clock) {
    this.#plugin = plugin;
    this.#log = log;
    this.#clock = clock;
    this.#creditedAt = clock.elapsed();
  }

  /** Masks the secrets of the plugin's configuration, and those that a person has typed for it in this run or before. */
  maskSecrets({ config = this.#config, typed = [] }: { config?: unknown; typed?: string[] }): void {
    this.#config = config;
    this.#typedSecrets = [...this.#typedSecrets, ...typed].slice(-MOST_TYPED_SECRETS);
    this.redact = redactorFor({ config, secret: this.#typedSecrets });
  }

  /** Of the last lines on stderr, the one that most likely says why the process ended. */
  takeLastWords(): string | undefined {
    const lines = this.#tail
      .splice(0)
      .map((line) => this.#clean(line).trim())
      .filter(Boolean);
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
      const text = unfinished + chunk;
      let start = 0;
      for (
        let end = text.indexOf("\n");
        end >= 0 && this.#write(text.slice(start, end), name);
        end = text.indexOf("\n", start)
      )
        start = end + 1;
      const lastLine = text.lastIndexOf("\n") + 1;
      if (name === "stderr" && lastLine > 0) this.#remember(text.slice(0, lastLine - 1));
      unfinished = text.slice(lastLine, lastLine + KEPT_LENGTH);
      const dropped = text.length - start - unfinished.length;
      if (dropped === 0) return;
      this.#drop(dropped);
      stream.pause();
      setTimeout(() => stream.resume(), REST_MS);
    });
    stream.on("close", () => {
      if (!unfinished) return;
      if (name === "stderr") this.#remember(unfinished);
      if (!this.#write(unfinished, name)) this.#drop(unfinished.length);
    });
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

  /** Keeps the last lines, each from its start. */
  #remember(text: string): void {
    const lines = text.slice(text.lastIndexOf("\n", text.length - KEPT_LENGTH) + 1).split("\n");
    this.#tail = [...this.#tail, ...lines.map((line) => line.slice(0, KEPT_LENGTH))].slice(-TAIL_LINES);
  }

  /** What may be shown of a line. Where one was cut, its end may be half a secret, and is left out. */
  #clean(line: string): string {
    const text = this.redact(stripVTControlCharacters(line.slice(0, KEPT_LENGTH)));
    const safe = line.length < KEPT_LENGTH ? text : text.slice(0, -LIMITS.pluginLogLineLength);
    return safe.slice(0, LIMITS.pluginLogLineLength);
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
    const text = this.#clean(line);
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
