import type { Duplex } from "node:stream";
import { errorFromWire, messageOf, refusal, type StewardError } from "./errors.ts";
import { FrameReader } from "./frame-reader.ts";
import { encodeFrame, FrameWriter } from "./frame-writer.ts";
import { InFlight } from "./in-flight.ts";
import { isObject, type JsonObject, parseJson } from "./json.ts";
import { exceeds, LIMITS, pastLimit } from "./limits.ts";
import { WIRE_VERSION } from "./vocabulary.ts";

export interface LinkEnd {
  /** The plugin's name. A plugin that was not told its own takes it from the first frame. */
  plugin: string | undefined;
  /** Answer it with `answer`, now or later. */
  onCall(frame: CallFrame): void;
  /** Called once. The error is what calls fail with from then on. */
  onClose(cause: string): StewardError;
}

export type CallFrame = JsonObject & { op: string; cid: number };

export interface Awaiting {
  resolve(answer: JsonObject): void;
  reject(error: StewardError): void;
}

const isAnswer = (op: string): boolean =>
  op.endsWith("_response") || op === "event_ack" || op === "error" || op === "hello_ack";

/** Either end of the plugin wire: numbered calls both ways, any number in flight. */
export class Link {
  readonly writer: FrameWriter;
  readonly #stream: Duplex;
  readonly #end: LinkEnd;
  readonly #awaiting = new InFlight<Awaiting>();
  /** Calls that wait here while the other end is not reading, where an urgent one can still pass them. */
  readonly #held = new Map<number, string>();
  #heldBytes = 0;
  #onIdle: (() => void) | undefined;
  #nextCid: number;
  #closedWith: StewardError | undefined;

  constructor(stream: Duplex, firstCid: number, end: LinkEnd) {
    this.writer = new FrameWriter(stream, "prefixed");
    this.#stream = stream;
    this.#nextCid = firstCid;
    this.#end = end;
    const reader = new FrameReader("prefixed");
    const receive = (body: Buffer) => this.#receive(parseJson(body));
    stream.on("data", (chunk: Buffer) => {
      try {
        reader.push(chunk, receive);
      } catch (error) {
        this.close(`broke the wire: ${messageOf(error)}`);
      }
    });
    // Urgent frames pass the writer by, so it would not notice by itself that they have gone.
    stream.on("drain", () => this.writer.whenClear(() => {}));
    for (const event of ["error", "end", "close"]) stream.on(event, () => this.close("closed its socket"));
  }

  get callsInFlight(): number {
    return this.#awaiting.size;
  }

  get unsentBytes(): number {
    return this.writer.unsentBytes + this.#heldBytes;
  }

  get closed(): boolean {
    return this.#closedWith !== undefined;
  }

  /** Gives the call's `cid`. Throws if the link is closed or the frame too large. */
  call(op: string, fields: object, awaiting: Awaiting, urgent = false): number {
    if (this.#closedWith) throw this.#closedWith;
    const cid = this.#nextCid++;
    const json = this.#encode(op, cid, fields);
    if (urgent) this.#stream.write(encodeFrame(json, "prefixed"));
    else if (this.#held.size === 0 && !this.writer.congested) this.writer.send(json);
    else {
      if (this.#held.size === 0) this.writer.whenClear(this.#sendHeld);
      this.#held.set(cid, json);
      this.#heldBytes += json.length;
    }
    this.#awaiting.add(cid, awaiting);
    return cid;
  }

  /** Stops waiting for a call: its answer will be dropped, and if it is still held it is never sent. */
  abandon(cid: number): void {
    this.#heldBytes -= this.#held.get(cid)?.length ?? 0;
    this.#held.delete(cid);
    this.#awaiting.take(cid);
    this.#tellIfIdle();
  }

  /** Calls back once, as soon as no call is in flight. */
  whenIdle(callback: () => void): void {
    this.#onIdle = callback;
    this.#tellIfIdle();
  }

  answer(cid: number, op: string, fields?: object): void {
    try {
      this.writer.send(this.#encode(op, cid, fields));
    } catch (error) {
      this.fail(cid, refusal("invalid_answer", `the answer cannot be sent: ${messageOf(error)}`));
    }
  }

  fail(cid: number, error: StewardError): void {
    this.writer.send(this.#encode("error", cid, error.toJSON()));
  }

  pause(): void {
    this.#stream.pause();
  }

  resume(): void {
    this.#stream.resume();
  }

  close(cause: string): void {
    if (this.#closedWith) return;
    this.#closedWith = refusal("disconnected", cause);
    this.writer.flush();
    this.#stream.destroy();
    this.#closedWith = this.#end.onClose(cause);
    for (const awaiting of this.#awaiting.takeAll()) awaiting.reject(this.#closedWith);

    this.#held.clear();
    this.#tellIfIdle();
  }

  #tellIfIdle(): void {
    if (this.#awaiting.size > 0) return;
    this.#onIdle?.();
    this.#onIdle = undefined;
  }

  readonly #sendHeld = (): void => {
    for (const [cid, json] of this.#held) {
      if (this.writer.congested) break;
      this.#held.delete(cid);
      this.#heldBytes -= json.length;
      this.writer.send(json);
    }
    if (this.#held.size > 0) this.writer.whenClear(this.#sendHeld);
  };

  #encode(op: string, cid: number, fields: object | undefined): string {
    const json = JSON.stringify({ op, v: WIRE_VERSION, cid, plugin: this.#end.plugin, ...fields });
    if (exceeds(json, LIMITS.frameBytes)) throw pastLimit("frameBytes", "the frame is too large");
    return json;
  }

  #receive(frame: unknown): void {
    if (this.#closedWith) return;
    if (!isObject(frame) || typeof frame.op !== "string" || typeof frame.cid !== "number")
      throw new Error("a frame needs op and cid");
    if (frame.v !== WIRE_VERSION) throw new Error(`a frame needs v: ${WIRE_VERSION}`);
    this.#end.plugin ??= String(frame.plugin);
    if (frame.plugin !== this.#end.plugin) throw new Error("a frame carried another plugin's name");
    if (!isAnswer(frame.op)) {
      this.#end.onCall(frame as CallFrame);
      return;
    }
    const awaiting = this.#awaiting.take(frame.cid);
    if (frame.op === "error") awaiting?.reject(errorFromWire(frame));
    else awaiting?.resolve(frame);
    this.#tellIfIdle();
  }
}

/** What a bundle exports by default to run inside the daemon. */
export interface InProcessPlugin {
  /** Speaks the plugin wire on `link`. Each call of `openClient` gives a connection under the plugin's name. */
  attach(link: Duplex, openClient: () => Duplex): void;
}
