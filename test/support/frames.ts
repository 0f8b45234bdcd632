// The wire, written apart from the steward's own framing, so that tests do not check it against itself.
import { once } from "node:events";
import net from "node:net";
import { eventually } from "./wait.ts";

export const toBase64 = (value) => Buffer.from(JSON.stringify(value)).toString("base64");
export const fromBase64 = (text) => JSON.parse(Buffer.from(text, "base64").toString() || "null");

/** Bytes are framed as they are; anything else as JSON. */
export function framed(content) {
  const body = Buffer.isBuffer(content) ? content : Buffer.from(JSON.stringify(content));
  const frame = Buffer.allocUnsafe(4 + body.length);
  body.copy(frame, frame.writeUInt32BE(body.length));
  return frame;
}

export function onFrames(socket, receive, decode = (body) => JSON.parse(body.toString())) {
  let chunks = [];
  let missing = 4;
  socket.on("data", (chunk) => {
    chunks.push(chunk);
    missing -= chunk.length;
    if (missing > 0) return;
    let bytes = chunks.length === 1 ? chunk : Buffer.concat(chunks);
    const sizeOf = () => (bytes.length < 4 ? 4 : 4 + bytes.readUInt32BE());
    for (let size = sizeOf(); bytes.length >= size; size = sizeOf()) {
      receive(decode(bytes.subarray(4, size)));
      bytes = bytes.subarray(size);
    }
    chunks = bytes.length > 0 ? [bytes] : [];
    missing = sizeOf() - bytes.length;
  });
}

/** A client in evo's dialect. Frames that answer no call collect in `pushed`. */
export class RawClient {
  pushed = [];
  #callers = [];

  static async connect(path) {
    const socket = net.connect(path);
    await once(socket, "connect");
    return new RawClient(socket);
  }

  constructor(socket) {
    this.socket = socket;
    this.closed = new Promise((resolve) => socket.on("close", resolve).on("error", () => {}));
    onFrames(socket, (frame) => (this.#callers.length > 0 ? this.#callers.shift()(frame) : this.pushed.push(frame)));
  }

  /** Gives the next frame, or `{closed: true}`. */
  exchange(bytes) {
    this.socket.write(bytes);
    return Promise.race([
      new Promise((resolve) => this.#callers.push(resolve)),
      this.closed.then(() => ({ closed: true })),
    ]);
  }

  call(op, fields = {}) {
    return this.exchange(framed({ op, ...fields }));
  }

  /** The happenings pushed so far, of these types or of all. */
  happenings(...types) {
    return this.pushed.flatMap(({ happening }) =>
      happening && (types.length === 0 || types.includes(happening.type)) ? happening : [],
    );
  }

  /** Waits until `count` happenings of a type have been pushed, and gives all of that type. */
  async heard(type, count = 1) {
    await eventually(`${count} × ${type}`, () => this.happenings(type).length >= count);
    return this.happenings(type);
  }

  close() {
    this.socket.destroy();
  }
}
