import { refusal } from "./errors.ts";
import { LIMITS, pastLimit } from "./limits.ts";

/** `prefixed` is evo's 4-byte length; `lines` is newline-delimited. */
export type Framing = "prefixed" | "lines";

const HEADER_BYTES = 4;
const NEWLINE = 0x0a;
/** What a reader may hold without asking the shared allowance, so that small frames always pass. */
const FREE_BYTES = 64 * 1024;
const MOST_PIECES = 4096;

/** Bounds the unfinished frames that many readers hold together. */
export class Allowance {
  used = 0;
}

/** Cuts a byte stream into frames, in time linear in its length. After a throw the stream cannot be resumed. */
export class FrameReader {
  readonly #framing: Framing;
  readonly #allowance: Allowance;
  #pieces: Buffer[] = [];
  #loosePieces = 0;
  #held = 0;
  #charged = 0;
  /** How many bytes must be held before a prefixed frame can be complete. */
  #awaited = HEADER_BYTES;

  constructor(framing: Framing, allowance = new Allowance()) {
    this.#framing = framing;
    this.#allowance = allowance;
  }

  push(chunk: Buffer, onFrame: (body: Buffer) => void): void {
    if (this.#framing === "prefixed") this.#pushPrefixed(chunk, onFrame);
    else this.#pushLines(chunk, onFrame);
  }

  /** Takes what is held of an unfinished frame, and frees its allowance. */
  flush(): Buffer {
    const held = Buffer.concat(this.#pieces);
    this.discard();
    return held;
  }

  discard(): void {
    this.#allowance.used -= this.#charged;
    this.#pieces = [];
    this.#held = this.#charged = this.#loosePieces = 0;
  }

  #pushPrefixed(chunk: Buffer, onFrame: (body: Buffer) => void): void {
    if (this.#held + chunk.length < this.#awaited) {
      this.#hold(chunk);
      return;
    }
    const bytes = this.#joinedWith(chunk);
    let at = 0;
    this.#awaited = HEADER_BYTES;
    while (bytes.length - at >= HEADER_BYTES) {
      const length = bytes.readUInt32BE(at);
      if (length === 0 || length > LIMITS.frameBytes) throw badSize(String(length));
      if (bytes.length - at < HEADER_BYTES + length) {
        this.#awaited = HEADER_BYTES + length;
        break;
      }
      at += HEADER_BYTES + length;
      onFrame(bytes.subarray(at - length, at));
    }
    if (at < bytes.length) this.#hold(bytes.subarray(at));
  }

  #pushLines(chunk: Buffer, onFrame: (body: Buffer) => void): void {
    let at = 0;
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, at)) {
      if (this.#held + end - at > LIMITS.frameBytes) throw badSize("more");
      onFrame(this.#joinedWith(chunk.subarray(at, end)));
      at = end + 1;
    }
    if (at < chunk.length) this.#hold(chunk.subarray(at));
    if (this.#held > LIMITS.frameBytes) throw badSize("more");
  }

  #joinedWith(chunk: Buffer): Buffer {
    if (this.#held === 0) return chunk;
    this.#pieces.push(chunk);
    return this.flush();
  }

  #hold(piece: Buffer): void {
    this.#pieces.push(piece);
    this.#held += piece.length;
    // A peer that sends byte by byte must not cost an object for each.
    if (++this.#loosePieces === MOST_PIECES) {
      this.#pieces.push(Buffer.concat(this.#pieces.splice(-MOST_PIECES)));
      this.#loosePieces = 0;
    }
    if (this.#held <= FREE_BYTES) return;
    this.#allowance.used += this.#held - this.#charged;
    this.#charged = this.#held;
    if (this.#allowance.used > LIMITS.partialFrameBytes) {
      throw pastLimit("partialFrameBytes", "too many bytes of large frames are arriving at once");
    }
  }
}

const badSize = (size: string) =>
  refusal("invalid_frame_size", `a frame holds 1 to ${LIMITS.frameBytes} bytes, not ${size}`, { limit: "frameBytes" });
