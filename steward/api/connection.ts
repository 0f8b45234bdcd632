import type { Duplex } from "node:stream";
import { type Allowance, FrameReader, type Framing } from "../protocol/frame-reader.ts";
import { FrameWriter } from "../protocol/frame-writer.ts";
import { isObject, parseJson } from "../protocol/json.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Services, Session } from "./call.ts";
import type { Channel } from "./channel.ts";
import { answerEvo, EVO_STREAM, sendEvoError } from "./evo-dialect.ts";
import { answerRpc, isRpc, sendRpcError } from "./rpc-dialect.ts";

/** After this long on one connection's frames, the others get their turn. */
const TURN_MS = 2;
/** How often a subscriber that has stopped sending is checked for being gone, and how long a parting error may take. */
const PROBE_MS = 5000;

/** No length prefix can start with a brace or a bracket: it would be far past the limit. */
const framingOf = (firstByte: number | undefined): Framing =>
  firstByte === 0x7b || firstByte === 0x5b ? "lines" : "prefixed";

const isBlank = (line: Buffer): boolean => line.every((byte) => byte === 0x20 || byte === 0x09 || byte === 0x0d);

/**
 * Reads one client's frames and gives each to its dialect. evo's are answered one at a time, JSON-RPC's many at once.
 * A client that does not read its answers is not read either, so it holds a bounded amount and delays no one else.
 */
export class Connection implements Channel {
  readonly services: Services;
  readonly session: Session;
  readonly framing: Framing;
  readonly writer: FrameWriter;
  closed = false;
  readonly #stream: Duplex;
  readonly #reader: FrameReader;
  #queue: Buffer[] = [];
  #next = 0;
  #inFlight = 0;
  #bytesInFlight = 0;
  #inEvoCall = false;
  /** A frame that cannot be read is answered in the dialect of the last one that could. */
  #speaksRpc: boolean;
  #resting = false;
  #peerEnded = false;
  /** The stream cannot be read past this. It is told once what came before is answered. */
  #fatal: unknown;
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: Duplex, first: Buffer, services: Services, session: Session, allowance: Allowance) {
    this.services = services;
    this.session = session;
    this.framing = framingOf(first[0]);
    this.writer = new FrameWriter(stream, this.framing);
    this.#stream = stream;
    this.#speaksRpc = this.framing === "lines";
    this.#reader = new FrameReader(this.framing, allowance);
    stream.on("data", (chunk: Buffer) => this.#read(chunk));
    stream.on("end", () => {
      if (this.framing === "lines") this.#enqueue(this.#reader.flush());
      this.#peerEnded = true;
      this.#pump();
    });
    stream.on("close", () => this.#dispose());
    this.#read(first);
  }

  readonly #enqueue = (body: Buffer): void => {
    if (this.framing === "prefixed" || !isBlank(body)) this.#queue.push(body);
  };

  #read(chunk: Buffer): void {
    if (this.#fatal || this.session.subscriptions.has(EVO_STREAM)) return;
    try {
      this.#reader.push(chunk, this.#enqueue);
    } catch (error) {
      this.#fatal = error;
      this.#reader.discard();
    }
    this.#pump();
  }

  #pump(): void {
    if (this.closed) return;
    if (this.session.subscriptions.has(EVO_STREAM)) this.#next = this.#queue.length;
    const turnEnds = this.#queue.length - this.#next > 1 ? performance.now() + TURN_MS : undefined;
    while (this.#next < this.#queue.length && this.#canStart()) {
      if (this.writer.congested || (turnEnds && performance.now() > turnEnds)) this.#rest();
      else this.#start(this.#queue[this.#next++] as Buffer);
    }
    if (this.#next < this.#queue.length) {
      this.#stream.pause();
      return;
    }
    this.#queue.length = this.#next = 0;
    if (this.#stream.isPaused()) this.#stream.resume();
    if (this.#inFlight === 0 && (this.#fatal || this.#peerEnded)) this.#finish();
  }

  #canStart(): boolean {
    return (
      !this.#inEvoCall &&
      !this.#resting &&
      this.#inFlight < LIMITS.callsPerConnection &&
      this.#bytesInFlight < LIMITS.frameBytes
    );
  }

  #rest(): void {
    this.#resting = true;
    this.writer.whenClear(() => {
      this.#resting = false;
      this.#pump();
    });
  }

  #start(body: Buffer): void {
    let frame: unknown;
    try {
      frame = parseJson(body);
    } catch (error) {
      this.#sendError(error);
      return;
    }
    const bytes = body.length;
    this.#speaksRpc = this.framing === "lines" || isRpc(frame) || (this.#speaksRpc && !isObject(frame));
    const inEvo = !this.#speaksRpc;
    // Each call of a batch counts, or a client that never reads could have the square of the limit answered.
    const calls = Array.isArray(frame) ? Math.max(frame.length, 1) : 1;
    this.#inEvoCall = inEvo;
    this.#inFlight += calls;
    this.#bytesInFlight += bytes;
    void (inEvo ? answerEvo : answerRpc)(this, frame).then(() => {
      this.#inFlight -= calls;
      this.#bytesInFlight -= bytes;
      if (inEvo) this.#inEvoCall = false;
      // Frames that are answered at once would otherwise chain through microtasks, and never yield.
      if (inEvo && this.#next < this.#queue.length && !this.#resting) this.#rest();
      else this.#pump();
    });
  }

  #sendError(error: unknown): void {
    (this.#speaksRpc ? sendRpcError : sendEvoError)(this, error);
  }

  #finish(): void {
    if (this.#timer || this.#stream.writableEnded) return;
    if (!this.#fatal && this.session.subscriptions.size > 0) {
      // A peer that only stopped sending, as `socat` does, looks like one that is gone until something is written.
      const probe = () => this.#stream.write("");
      this.#timer = setInterval(probe, PROBE_MS);
      probe();
      return;
    }
    if (this.#fatal) {
      this.#sendError(this.#fatal);
      this.#timer = setTimeout(() => this.#stream.destroy(), PROBE_MS);
    }
    this.writer.flush();
    this.#stream.end();
  }

  #dispose(): void {
    this.closed = true;
    clearTimeout(this.#timer);
    this.#reader.discard();
    this.#queue = [];
    for (const cancel of this.session.subscriptions.values()) cancel();
    this.session.subscriptions.clear();
    this.session.granted.clear();
  }
}
