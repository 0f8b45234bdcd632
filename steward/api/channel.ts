import type { Framing } from "../protocol/frame-reader.ts";
import type { FrameWriter } from "../protocol/frame-writer.ts";
import type { Services, Session } from "./call.ts";

/** A connection, as a dialect uses it. */
export interface Channel {
  readonly services: Services;
  readonly session: Session;
  readonly framing: Framing;
  readonly writer: FrameWriter;
  readonly closed: boolean;
}
