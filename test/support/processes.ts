import fs from "node:fs";
import { eventually } from "./wait.ts";

/** A zombie counts as ended: in a container nothing may reap it. */
export function isAlive(pid) {
  try {
    return !/\) [ZX] /.test(fs.readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

export const ended = (...pids) => eventually(`the end of ${pids.join(", ")}`, () => !pids.some(isAlive));

/** Waits for a whole line of pids in a file, and gives them. */
export const pidsIn = (file) =>
  eventually(`pids in ${file}`, () => {
    const text = fs.existsSync(file) ? fs.readFileSync(file, "utf8") : "";
    return text.endsWith("\n") && text.trim().split(" ").map(Number);
  });
