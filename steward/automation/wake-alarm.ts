import fs from "node:fs";
import type { Clock } from "../protocol/clock.ts";
import { codeOf, refusal } from "../protocol/errors.ts";
import type { Log } from "../protocol/log.ts";
import { Serial } from "../protocol/serial.ts";

/** The kernel's one RTC alarm, which wakes a suspended or halted board. */
export class WakeAlarm {
  readonly #file: string;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #writes = new Serial();
  #armedFor: number | undefined;

  constructor(file: string, clock: Clock, log: Log) {
    this.#file = file;
    this.#clock = clock;
    this.#log = log;
  }

  checkUsable(): void {
    try {
      fs.accessSync(this.#file, fs.constants.W_OK);
    } catch (error) {
      const cause =
        codeOf(error) === "ENOENT" ? "this device has no RTC alarm" : "the steward may not write the RTC's alarm";
      throw refusal("wake_unsupported", `spec.must_wake_device: ${cause} (${this.#file})`);
    }
  }

  /** Sets the alarm, or with no instant clears it. An alarm that the steward did not set is left alone. */
  set(instant: number | undefined, again = false): void {
    if (instant === this.#armedFor && (!again || instant === undefined)) return;
    this.#armedFor = instant;
    const write = (text: string) =>
      fs.promises.writeFile(this.#file, text, { flag: fs.constants.O_WRONLY | fs.constants.O_TRUNC });
    this.#writes
      .run(async () => {
        // The kernel refuses a new alarm while one is set.
        await write("0\n");
        // From now, which is right even when the RTC keeps local time or has drifted.
        if (instant !== undefined) await write(`+${Math.max(1, Math.floor((instant - this.#clock.now()) / 1000))}\n`);
      })
      .catch((error) =>
        this.#log.error({ file: this.#file, cause: codeOf(error) }, "the RTC's alarm could not be set"),
      );
  }

  idle(): Promise<void> {
    return this.#writes.idle();
  }
}
