import { type ChildProcessByStdio, type SpawnOptions, spawn } from "node:child_process";
import fs from "node:fs";
import type { Readable } from "node:stream";

/**
 * Leaves a watcher in the new process group, then becomes the command. The watcher waits on a pipe that only the
 * parent holds, and kills the group when it closes, which the kernel sees to however the parent ends. It is
 * deaf from birth to the signals that a command may send to its own group.
 */
const TETHER = `(trap '' TERM INT HUP QUIT USR1 USR2 ALRM PIPE ABRT; (read -r _ <&3; kill -KILL 0) >/dev/null 2>&1 &); exec "$@" 3<&-`;

export interface Tethered {
  child: ChildProcessByStdio<null, Readable, Readable>;
  /** Resolves, with words such as "exited with code 1", when the process has ended and its output is read. */
  ended: Promise<string>;
  /** Asks the process and its descendants to end. */
  terminate(): void;
  /** Ends them at once. */
  kill(): void;
}

/** How long output is awaited from descendants that left the group and still hold the pipes. */
const OUTPUT_WAIT_MS = 500;

/** Starts a process that, with all that it starts in its group, cannot outlive this one, even after SIGKILL. */
export function spawnTethered(
  command: string,
  args: string[],
  options: Pick<SpawnOptions, "cwd" | "env" | "uid" | "gid"> = {},
): Tethered {
  const child = spawn("/bin/sh", ["-c", TETHER, "sh", command, ...args], {
    ...options,
    detached: true,
    stdio: ["ignore", "pipe", "pipe", "pipe"],
  });
  const signal = (name: NodeJS.Signals): void => {
    // Once the leader has been reaped, its number may come to be another's.
    if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
    try {
      process.kill(-child.pid, name);
    } catch {}
  };
  const ended = new Promise<string>((resolve) => {
    child.on("error", (error) => {
      // Node blames the program for a working folder that is missing.
      const cause = options.cwd && !fs.existsSync(options.cwd) ? `there is no folder ${options.cwd}` : error.message;
      resolve(`could not be started: ${cause}`);
    });
    child.on("exit", (code, signalName) => {
      child.stdio[3]?.destroy();
      const giveUp = setTimeout(() => {
        child.stdout?.destroy();
        child.stderr?.destroy();
      }, OUTPUT_WAIT_MS);
      child.on("close", () => {
        clearTimeout(giveUp);
        resolve(signalName ? `was killed by ${signalName}` : `exited with code ${code}`);
      });
    });
  });
  child.stdio?.[3]?.on("error", () => {});
  return {
    child: child as unknown as Tethered["child"],
    ended,
    terminate: () => signal("SIGTERM"),
    kill: () => signal("SIGKILL"),
  };
}
