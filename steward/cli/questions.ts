import readline from "node:readline";
import { Writable } from "node:stream";

/** Reads answers line by line, from a terminal or a pipe. */
export class Questions {
  #muted = false;
  readonly #lines: string[] = [];
  #ended = false;
  #wake: (() => void) | undefined;
  readonly #readline = readline.createInterface({
    input: process.stdin,
    // Echo passes through here, so that it can be held back for a password.
    output: new Writable({
      write: (chunk, _, done) => (this.#muted ? done() : void process.stderr.write(chunk, done)),
    }),
    terminal: process.stdin.isTTY === true,
    historySize: 0,
  });

  constructor() {
    this.#readline.on("line", (line) => {
      this.#lines.push(line);
      this.#wake?.();
    });
    this.#readline.on("close", () => {
      this.#ended = true;
      this.#wake?.();
    });
    // In raw mode the terminal sends no signal by itself.
    this.#readline.on("SIGINT", () => process.kill(process.pid, "SIGINT"));
  }

  /** Rejects when the input ends, or `signal` is aborted. */
  async ask(question: string, signal: AbortSignal, hidden = false): Promise<string> {
    const wake = () => this.#wake?.();
    signal.addEventListener("abort", wake);
    if (this.#ended) process.stderr.write(question);
    else {
      this.#readline.setPrompt(question);
      this.#readline.prompt();
    }
    this.#muted = hidden;
    while (this.#lines.length === 0 && !this.#ended && !signal.aborted)
      await new Promise<void>((resolve) => (this.#wake = resolve));
    signal.removeEventListener("abort", wake);
    // What was typed for a question that is gone must not show, or answer the next.
    if (signal.aborted && this.#readline.terminal) this.#readline.write(null, { ctrl: true, name: "u" });
    this.#muted = false;
    if (hidden || signal.aborted || !process.stdin.isTTY) process.stderr.write("\n");
    signal.throwIfAborted();
    const line = this.#lines.shift();
    if (line === undefined) throw new Error("the input ended with a prompt still open");
    return line;
  }

  close(): void {
    this.#readline.close();
  }
}
