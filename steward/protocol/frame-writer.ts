import type { Duplex } from "node:stream";
import type { Framing } from "./frame-reader.ts";
import { LIMITS } from "./limits.ts";

export function encodeFrame(json: string, framing: Framing): Buffer {
  if (framing === "lines") return Buffer.from(`${json}\n`);
  const length = Buffer.byteLength(json);
  const frame = Buffer.allocUnsafe(4 + length);
  frame.writeUInt32BE(length);
  frame.write(json, 4);
  return frame;
}

/** Joins the frames of one turn of the event loop into one system call, and tells when the peer is not reading. */
export class FrameWriter {
  static #due: FrameWriter[] = [];

  readonly #stream: Duplex;
  readonly #framing: Framing;
  #frames: Buffer[] = [];
  #queuedBytes = 0;
  #waiters: (() => void)[] = [];

  constructor(stream: Duplex, framing: Framing) {
    this.#stream = stream;
    this.#framing = framing;
  }

  get unsentBytes(): number {
    return this.#queuedBytes + this.#stream.writableLength;
  }

  /** While this holds, senders hold back what they can produce again later. */
  get congested(): boolean {
    return this.unsentBytes >= LIMITS.unsentBytes;
  }

  send(json: string): void {
    this.sendEncoded(encodeFrame(json, this.#framing));
  }

  sendEncoded(frame: Buffer): void {
    this.#queuedBytes += frame.length;
    if (this.#frames.push(frame) === 1 && FrameWriter.#due.push(this) === 1) setImmediate(FrameWriter.#flushAll);
  }

  /** Calls back once, in a later turn, when the writer is not congested; never after the stream has closed. */
  whenClear(callback: () => void): void {
    this.#waiters.push(callback);
    if (!this.congested) setImmediate(this.#wake);
  }

  flush(): void {
    const frames = this.#frames;
    const [first] = frames;
    if (!first) return;
    const bytes = frames.length === 1 ? first : Buffer.concat(frames, this.#queuedBytes);
    this.#frames = [];
    this.#queuedBytes = 0;
    if (this.#stream.writable) this.#stream.write(bytes, this.#wake);
  }

  readonly #wake = (): void => {
    if (this.#waiters.length === 0 || this.congested || this.#stream.destroyed) return;
    for (const waiter of this.#waiters.splice(0)) waiter();
  };

  static #flushAll(): void {
    const due = FrameWriter.#due;
    FrameWriter.#due = [];
    for (const writer of due) writer.flush();
  }
}
