import type { Socket } from "node:net";
import type { Settings } from "../config/settings.ts";
import type { FastCorrection } from "../plugins/fast-path.ts";
import { toWireTime } from "../protocol/clock.ts";
import { notGranted, refusal } from "../protocol/errors.ts";
import { FrameReader } from "../protocol/frame-reader.ts";
import { isObject, type JsonObject } from "../protocol/json.ts";
import { LIMITS } from "../protocol/limits.ts";
import { prefixed } from "../protocol/prefixed.ts";
import { fastSocketBeside } from "../protocol/unix-socket.ts";
import type { Identity } from "./acl.ts";
import { authorizerFor, type Services } from "./call.ts";
import { asWireError } from "./execute.ts";

export const fastSocketOf = (settings: Settings): string => fastSocketBeside(settings.steward.socket_path);

/** Serves one connection to the fast path: evo's framing, with CBOR bodies and any number of dispatches in flight. */
export async function serveFastPath(socket: Socket, identity: Identity, services: Services): Promise<void> {
  // Loaded at the first connection: most devices never use the fast path.
  const cbor = await import("cborg");
  const reader = new FrameReader("prefixed");
  const authorize = authorizerFor(services.acl, () => identity);
  let inFlight = 0;
  let unframed = 0;

  const regulate = (): void => {
    if (inFlight >= LIMITS.callsPerConnection || socket.writableLength >= LIMITS.unsentBytes) socket.pause();
    else socket.resume();
    if (inFlight === 0 && socket.readableEnded) socket.end();
  };
  const reply = (frame: object): void => {
    if (socket.writable) socket.write(prefixed(cbor.encode(frame)));
  };
  const replyError = (cid: unknown, error: unknown): void => {
    const { class: errorClass, subclass = "fast_path_dispatch_failed", message } = asWireError(error, services.log);
    reply({ op: "error", cid, class: errorClass, subclass, message });
  };
  const tooLarge = () =>
    refusal("invalid_frame_size", `a fast-path frame holds at most ${LIMITS.fastFrameBytes} bytes`);

  const serve = async (body: Buffer): Promise<void> => {
    let cid: unknown = 0;
    inFlight++;
    try {
      const frame = decode(() => cbor.decode(body));
      if (typeof frame.cid === "number" || typeof frame.cid === "bigint") cid = frame.cid;
      if (!services.acl.grants(identity, "fast_path_admin"))
        throw notGranted("fast_path_admin", "client_acl.toml does not grant fast_path_admin");
      await services.fastPath.dispatch(correctionIn(frame), authorize);
      reply({ op: "dispatched", cid });
    } catch (error) {
      replyError(cid, error);
    }
    inFlight--;
    regulate();
  };

  socket.on("drain", regulate).on("end", regulate);
  socket.on("data", (chunk: Buffer) => {
    try {
      unframed += chunk.length;
      reader.push(chunk, (body) => {
        if (body.length > LIMITS.fastFrameBytes) throw tooLarge();
        unframed -= 4 + body.length;
        void serve(body);
      });
      if (unframed > 4 + LIMITS.fastFrameBytes) throw tooLarge();
      regulate();
    } catch (error) {
      replyError(0, error);
      socket.removeAllListeners("data").destroySoon();
    }
  });
  // The peer may have hung up while the codec was loading.
  regulate();
}

function decode(parse: () => unknown): JsonObject {
  try {
    const frame = parse();
    if (isObject(frame)) return frame;
  } catch {
    // Nesting that overflows the stack ends up here too.
  }
  throw refusal("invalid_json", "the frame is not a CBOR map");
}

function correctionIn(frame: JsonObject): FastCorrection {
  const wrong = (field: string, kind: string) => refusal("invalid_json", `${field} must be ${kind}`);
  const text = (field: string): string => {
    const value = frame[field];
    if (typeof value === "string" && value.length <= LIMITS.nameLength) return value;
    throw wrong(field, `text of at most ${LIMITS.nameLength} characters`);
  };
  const count = (field: string): number => {
    const value = frame[field];
    if (typeof value === "number" && Number.isSafeInteger(value) && value >= 0) return value;
    throw wrong(field, "a whole number");
  };
  if (frame.op !== "dispatch") throw wrong("op", '"dispatch"');
  if (!(frame.payload instanceof Uint8Array)) throw wrong("payload", "a byte string");
  return {
    shelf: text("shelf"),
    handle: { id: text("handle_id"), started_at: toWireTime(count("handle_started_at_ms")) },
    verb: text("verb"),
    payload: Buffer.from(frame.payload).toString("base64"),
    deadlineMs: frame.deadline_ms == null ? undefined : count("deadline_ms"),
  };
}
