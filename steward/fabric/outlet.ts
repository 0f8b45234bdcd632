import type { LogEntry } from "../store/happening-log.ts";

/** Where a subscription's frames go. */
export interface Outlet {
  /** The reader is behind: send nothing that can be sent later. */
  readonly congested: boolean;
  /** Calls back once, in a later turn, when the outlet is not congested. */
  whenClear(callback: () => void): void;
  send(frame: object): void;
  /** `resumeFrom` is given where happenings come out of order, and the entry's own seq is no safe cursor. */
  sendEntry(entry: LogEntry, resumeFrom?: number): void;
}
