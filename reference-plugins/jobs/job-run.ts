import { spawnTethered, type Tethered } from "steward/sdk";
import { type Job, LONGEST_TIMEOUT_SECS } from "./config.ts";

const OUTPUT_KEPT = 64 * 1024;
const TERM_GRACE_MS = 3000;

export interface Outcome {
  status: "succeeded" | "failed" | "timed_out" | "stopped";
  detail: string;
  started_at_ms: number;
  ended_at_ms: number;
}

/** One run of a job, with all that it starts. */
export class JobRun {
  readonly startedAtMs = Date.now();
  readonly finished: Promise<Outcome>;
  /** The end of what it has printed. */
  output = "";
  running = true;
  readonly #process: Tethered;
  #deadline: number;
  #timer: NodeJS.Timeout;
  #interruption: Outcome["status"] | undefined;

  constructor({ program, args, cwd, timeoutMs }: Job) {
    // A job is not the plugin, and must not speak to the steward in its name.
    this.#process = spawnTethered(program, args, { cwd, env: { ...process.env, STEWARD_SOCKET: undefined } });
    const { child, ended } = this.#process;
    for (const stream of [child.stdout, child.stderr]) {
      stream?.setEncoding("utf8").on("data", (text: string) => {
        this.output = (this.output + text).slice(-OUTPUT_KEPT);
      });
    }
    this.#deadline = performance.now() + timeoutMs;
    this.#timer = this.#timeOut();
    this.finished = ended.then((detail) => {
      clearTimeout(this.#timer);
      this.running = false;
      const status = this.#interruption ?? (child.exitCode === 0 ? "succeeded" : "failed");
      return { status, detail, started_at_ms: this.startedAtMs, ended_at_ms: Date.now() };
    });
  }

  extend(ms: number): void {
    if (this.#interruption || !this.running) return;
    this.#deadline = Math.min(this.#deadline + ms, performance.now() + LONGEST_TIMEOUT_SECS * 1000);
    clearTimeout(this.#timer);
    this.#timer = this.#timeOut();
  }

  stop(why: "stopped" | "timed_out"): void {
    if (this.#interruption || !this.running) return;
    this.#interruption = why;
    clearTimeout(this.#timer);
    this.#process.terminate();
    this.#timer = setTimeout(this.#process.kill, TERM_GRACE_MS);
  }

  #timeOut(): NodeJS.Timeout {
    return setTimeout(() => this.stop("timed_out"), this.#deadline - performance.now());
  }
}
