import readline from "node:readline";
import { Writable } from "node:stream";

/** Without the width, editing a line that has wrapped garbles the screen. */
const asWideAsStderr = (stream: Writable): Writable =>
  Object.defineProperty(stream, "columns", { get: () => process.stderr.columns || undefined });

/** Reads answers line by line, from a terminal or a pipe. */
export class Questions {
  readonly onTerminal = process.stdin.isTTY === true;
  /** Only while a question that is not hidden waits: what is typed at any other time may be a password. */
  #echoes = false;
  readonly #lines: string[] = [];
  #ended = false;
  #wake: (() => void) | undefined;
  readonly #readline = readline.createInterface({
    input: process.stdin,
    output: asWideAsStderr(
      new Writable({
        // Done at once, or a later chunk would queue and be judged by a later question's rule.
        write: (chunk, _, done) => {
          if (this.#echoes) process.stderr.write(chunk);
          done();
        },
      }),
    ),
    terminal: this.onTerminal,
    historySize: 0,
  });

  constructor() {
    this.#readline.on("line", (line) => {
      this.#echoes = false;
      this.#lines.push(line);
      this.#wake?.();
    });
    this.#readline.on("close", () => {
      this.#ended = true;
      this.#wake?.();
    });
    // After Ctrl-Z and `fg`, readline leaves the input paused, and not even Ctrl-C would be read.
    this.#readline.on("SIGCONT", () => this.#readline.resume());
    // In raw mode the terminal sends no signal by itself.
    this.#readline.on("SIGINT", () => {
      this.close();
      process.stderr.write("\n");
      process.kill(process.pid, "SIGINT");
    });
  }

  /** Rejects when the input ends, or `signal` is aborted. */
  async ask(question: string, signal?: AbortSignal, hidden = false): Promise<string> {
    const wake = () => this.#wake?.();
    signal?.addEventListener("abort", wake);
    const isEdited = this.onTerminal && !hidden && !this.#ended && this.#lines.length === 0;
    this.#echoes = isEdited;
    if (isEdited) {
      this.#readline.setPrompt(question);
      this.#readline.prompt(true);
    } else process.stderr.write(question);
    while (this.#lines.length === 0 && !this.#ended && !signal?.aborted)
      await new Promise<void>((resolve) => (this.#wake = resolve));
    signal?.removeEventListener("abort", wake);
    this.#echoes = false;
    if (!isEdited || this.#lines.length === 0) process.stderr.write("\n");
    signal?.throwIfAborted();
    const line = this.#lines.shift();
    if (line === undefined) throw new Error("the input ended with a prompt still open");
    return line;
  }

  /** What a person typed before a prompt was shown is no answer to it. */
  dropTypedAhead(): void {
    if (!this.onTerminal) return;
    this.#lines.length = 0;
    Object.assign(this.#readline, { line: "", cursor: 0 });
  }

  /** Someone who was cut off will type on, and the rest of a password must reach neither a question nor the shell. */
  async swallowUnfinishedLine(): Promise<void> {
    if (this.#readline.line && !this.#ended) await this.ask("Press Enter to go on.", undefined, true);
  }

  close(): void {
    this.#readline.close();
  }
}
