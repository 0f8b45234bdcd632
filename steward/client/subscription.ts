import { setTimeout as sleep } from "node:timers/promises";
import { StewardError } from "../protocol/errors.ts";
import type { JsonObject } from "../protocol/json.ts";
import type { Wire } from "./wire.ts";

/** A stream from the steward. It survives restarts of the steward, and ends when it is closed or its loop is left. */
export interface Subscription<Item> extends AsyncIterable<Item> {
  close(): void;
}

/** How one kind of stream subscribes, and what it makes of its frames. Both may keep a cursor. */
export interface Follower<Item> {
  /** Gives the items that subscribing itself brings. */
  subscribe(wire: Wire): Promise<Item[]>;
  /** Gives nothing for a frame that was seen before. */
  accept(frame: JsonObject): Item | undefined;
  /** Whether the stream ends with this item. */
  isLast?(item: Item): boolean;
}

const FIRST_RETRY_MS = 25;
const LONGEST_RETRY_MS = 1000;

/** Each has a connection of its own, so that one that is read slowly holds up nothing else. */
export class ResumingSubscription<Item> implements Subscription<Item> {
  readonly #open: () => Promise<Wire>;
  readonly #follower: Follower<Item>;
  readonly #closing = new AbortController();
  readonly #onClose: () => void;
  #wire: Wire | undefined;
  #opening: Item[] = [];

  constructor(open: () => Promise<Wire>, follower: Follower<Item>, onClose: () => void) {
    this.#open = open;
    this.#follower = follower;
    this.#onClose = onClose;
  }

  async subscribe(): Promise<void> {
    const wire = await this.#open();
    this.#wire = wire;
    try {
      if (this.#closing.signal.aborted) wire.close();
      this.#opening = await this.#follower.subscribe(wire);
    } catch (error) {
      wire.close();
      throw error;
    }
  }

  close(): void {
    this.#closing.abort();
    this.#wire?.close();
    this.#onClose();
  }

  [Symbol.asyncIterator](): AsyncIterator<Item> {
    const items = this.#items();
    return {
      next: () => items.next(),
      // A generator's own `return` would wait behind a `next`, for an item that may never come.
      return: () => {
        this.close();
        return items.return(undefined);
      },
    };
  }

  async *#items(): AsyncGenerator<Item> {
    const { signal } = this.#closing;
    try {
      while (!signal.aborted) {
        for (const item of await this.#take()) {
          if (signal.aborted) return;
          yield item;
          if (this.#follower.isLast?.(item)) return;
        }
      }
    } finally {
      this.close();
    }
  }

  /** Gives nothing when the connection had to be made again. */
  async #take(): Promise<Iterable<Item>> {
    if (this.#opening.length > 0) return this.#opening.splice(0);
    const frames = (await this.#wire?.takeNotifications()) ?? [];
    if (frames.length === 0) await this.#resume();
    return this.#accept(frames);
  }

  *#accept(frames: JsonObject[]): Generator<Item> {
    for (const frame of frames) {
      const item = this.#follower.accept(frame);
      if (item !== undefined) yield item;
    }
  }

  async #resume(): Promise<void> {
    const { signal } = this.#closing;
    for (let waitMs = FIRST_RETRY_MS; !signal.aborted; waitMs = Math.min(2 * waitMs, LONGEST_RETRY_MS)) {
      try {
        await sleep(waitMs, undefined, { signal });
        return await this.subscribe();
      } catch (error) {
        if (!signal.aborted && !(error instanceof StewardError && error.retryable)) throw error;
      }
    }
  }
}
