import type { Outlet } from "../fabric/outlet.ts";
import { encodeFrame, type FrameWriter } from "../protocol/frame-writer.ts";
import { isObject } from "../protocol/json.ts";
import { Call } from "./call.ts";
import type { Channel } from "./channel.ts";
import { asWireError, execute, isOp, serialize, unknownOp } from "./execute.ts";

/** A connection in evo's dialect carries one stream at most, under this number. */
export const EVO_STREAM = 0;

export function sendEvoError({ writer, services }: Channel, error: unknown): void {
  writer.send(JSON.stringify({ error: asWireError(error, services.log) }));
}

/** One frame in, one frame out; then, for a subscription, its stream. Never rejects. */
export async function answerEvo(channel: Channel, frame: unknown): Promise<void> {
  const { services, session, writer } = channel;
  try {
    if (!isObject(frame)) throw unknownOp(undefined);
    if (!isOp(frame.op)) throw unknownOp(frame.op);
    const call = new Call(services, session, "evo");
    writer.send(serialize(await execute(frame.op, frame, call)));
    if (call.stream && !channel.closed) session.subscriptions.set(EVO_STREAM, call.stream(outletOf(writer)));
  } catch (error) {
    sendEvoError(channel, error);
  }
}

function outletOf(writer: FrameWriter): Outlet {
  return {
    get congested() {
      return writer.congested;
    },
    whenClear: (callback) => writer.whenClear(callback),
    send: (frame) => writer.send(JSON.stringify(frame)),
    sendEntry(entry) {
      entry.frame ??= encodeFrame(`{"seq":${entry.seq},"happening":${entry.body}}`, "prefixed");
      writer.sendEncoded(entry.frame);
    },
  };
}
