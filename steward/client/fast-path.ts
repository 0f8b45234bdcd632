import { fromWireTime } from "../protocol/clock.ts";
import { errorFromWire, refusal } from "../protocol/errors.ts";
import { FrameReader } from "../protocol/frame-reader.ts";
import { InFlight } from "../protocol/in-flight.ts";
import type { JsonObject } from "../protocol/json.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { Awaiting } from "../protocol/link.ts";
import { encodePayload } from "../protocol/payload.ts";
import { prefixed } from "../protocol/prefixed.ts";
import type { Handle } from "../protocol/schemas/shared.ts";
import { fastSocketBeside } from "../protocol/unix-socket.ts";
import { defaultSocket, dial } from "./client.ts";

/** A connection to the fast path. It is not opened again once it is lost, since its custodies are lost with it. */
export interface FastPathClient {
  /** The payload goes as JSON, or as it is if it is a `Uint8Array`. Any number may be in flight. */
  correct(shelf: string, handle: Handle, verb: string, payload?: unknown): Promise<void>;
  close(): void;
}

/** `socket` is the ordinary client socket, beside which the fast one lies. */
export async function connectFastPath({ socket = defaultSocket() }: { socket?: string } = {}): Promise<FastPathClient> {
  const cbor = await import("cborg");
  const stream = await dial(fastSocketBeside(socket));
  const reader = new FrameReader("prefixed");
  const awaiting = new InFlight<Awaiting>();
  const lost = () => refusal("disconnected", "the connection to the fast path is closed");
  let lastCid = 0;

  const receive = (body: Buffer): void => {
    const { op, cid, subclass, ...error } = cbor.decode(body) as JsonObject;
    const call = awaiting.take(Number(cid));
    if (op === "dispatched") call?.resolve({});
    else call?.reject(errorFromWire({ ...error, details: { subclass } }));
  };
  stream.on("data", (chunk: Buffer) => {
    try {
      reader.push(chunk, receive);
    } catch {
      stream.destroy();
    }
  });
  stream.on("close", () => {
    for (const each of awaiting.takeAll()) each.reject(lost());
  });

  return {
    correct: (shelf, { id, started_at }, verb, payload) =>
      new Promise((resolve, reject) => {
        if (!stream.writable) throw lost();
        const bytes = encodePayload(payload);
        const handle_started_at_ms = fromWireTime(started_at);
        const cid = ++lastCid;
        const body = cbor.encode({
          op: "dispatch",
          cid,
          shelf,
          verb,
          payload: bytes,
          handle_id: id,
          handle_started_at_ms,
        });
        // The steward would close the connection, and fail the other corrections with it.
        if (body.length > LIMITS.fastFrameBytes) throw pastLimit("fastFrameBytes", "the correction is too large");
        stream.write(prefixed(body));
        awaiting.add(cid, { resolve: () => resolve(), reject });
      }),
    close: () => void stream.destroy(),
  };
}
