export type Cancel = () => void;

/** Passed in wherever time matters, so that tests control it. */
export interface Clock {
  /** Unix milliseconds. May jump either way. */
  now(): number;
  /** Milliseconds from an arbitrary start. Never jumps. */
  elapsed(): number;
  after(ms: number, callback: () => void): Cancel;
}

/** `setTimeout` fires at once when given more. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  elapsed: () => performance.now(),
  after(ms, callback) {
    let timer: NodeJS.Timeout;
    const arm = (left: number): void => {
      timer =
        left > LONGEST_TIMER_MS
          ? setTimeout(arm, LONGEST_TIMER_MS, left - LONGEST_TIMER_MS)
          : setTimeout(callback, left);
    };
    arm(ms);
    return () => clearTimeout(timer);
  },
};

export function every(clock: Clock, ms: number, callback: () => void): Cancel {
  const tick = (): void => {
    cancel = clock.after(ms, tick);
    callback();
  };
  let cancel = clock.after(ms, tick);
  return () => cancel();
}

export function toWireTime(ms: number): { secs_since_epoch: number; nanos_since_epoch: number } {
  return { secs_since_epoch: Math.floor(ms / 1000), nanos_since_epoch: (ms % 1000) * 1_000_000 };
}

export const fromWireTime = (time: ReturnType<typeof toWireTime>): number =>
  time.secs_since_epoch * 1000 + Math.floor(time.nanos_since_epoch / 1_000_000);
