import type { Duplex } from "node:stream";
import { errorFromWire, messageOf, refusal, type StewardError } from "../protocol/errors.ts";
import { FrameReader } from "../protocol/frame-reader.ts";
import { FrameWriter } from "../protocol/frame-writer.ts";
import { InFlight } from "../protocol/in-flight.ts";
import type { JsonObject } from "../protocol/json.ts";
import type { Awaiting } from "../protocol/link.ts";

interface Incoming {
  id?: number | null;
  result?: JsonObject;
  error?: JsonObject & { data?: JsonObject };
  params?: JsonObject;
}

/** One connection in JSON-RPC, for as long as it lasts. */
export class Wire {
  /** Frames of the subscriptions on this connection, in order. */
  readonly #notifications: JsonObject[] = [];
  readonly #stream: Duplex;
  readonly #writer: FrameWriter;
  readonly #awaiting = new InFlight<Awaiting>();
  #lastId = 0;
  #failure: StewardError | undefined;
  #wake: (() => void) | undefined;

  constructor(stream: Duplex) {
    this.#stream = stream;
    this.#writer = new FrameWriter(stream, "prefixed");
    const reader = new FrameReader("prefixed");
    stream.on("data", (chunk: Buffer) => {
      try {
        reader.push(chunk, (body) => this.#receive(JSON.parse(body.toString()) as Incoming));
      } catch (error) {
        this.close(refusal("disconnected", `the steward's frames cannot be read: ${messageOf(error)}`));
      }
      // The rest waits at the steward, which keeps it on its disk, until these are taken.
      if (this.#notifications.length > 0 && this.#awaiting.size === 0) stream.pause();
      this.#wake?.();
    });
    for (const event of ["error", "end", "close"])
      stream.on(event, () => this.close(refusal("disconnected", "the connection to the steward was lost")));
  }

  get closed(): boolean {
    return this.#failure !== undefined;
  }

  call(method: string, params: object): Promise<JsonObject> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure;
      this.#writer.send(JSON.stringify({ jsonrpc: "2.0", id: ++this.#lastId, method, params }));
      this.#awaiting.add(this.#lastId, { resolve, reject });
    });
  }

  /** The notifications that have come, waiting for one if need be. Gives none once the connection has closed. */
  async takeNotifications(): Promise<JsonObject[]> {
    while (this.#notifications.length === 0 && !this.#failure) {
      this.#stream.resume();
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    return this.#notifications.splice(0);
  }

  close(failure = refusal("disconnected", "the client is closed")): void {
    this.#failure ??= failure;
    this.#stream.destroy();
    for (const awaiting of this.#awaiting.takeAll()) awaiting.reject(this.#failure);

    this.#wake?.();
  }

  #receive({ id, result, error, params }: Incoming): void {
    if (params) this.#notifications.push(params);
    // An error with no id is about the connection itself.
    else if (id == null) this.close(errorFromWire(error?.data ?? error ?? {}));
    else {
      const awaiting = this.#awaiting.take(id);
      if (result) awaiting?.resolve(result);
      else awaiting?.reject(errorFromWire(error?.data ?? error ?? {}));
    }
  }
}
