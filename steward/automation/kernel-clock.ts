import { libc } from "../config/libc.ts";

const TIME_ERROR = 5;
/** Larger than `struct timex` on every architecture. All zeros asks, and sets nothing. */
const TIMEX_BYTES = 512;

/** Whether an NTP client has told the kernel that the clock is right. */
export function kernelClockIsSynchronised(): boolean {
  try {
    const state = libc("int adjtimex(void *timex)")(Buffer.alloc(TIMEX_BYTES));
    return state >= 0 && state !== TIME_ERROR;
  } catch {
    return false;
  }
}
