import fs from "node:fs";
import { koffi, libc } from "../config/libc.ts";

/** The id of a user or group. The plain file is tried first, which spares most devices the native library. */
function idOf(name: string, file: string, lookUp: string): number | undefined {
  try {
    const line = fs
      .readFileSync(file, "utf8")
      .split("\n")
      .find((each) => each.split(":")[0] === name);
    if (line) return Number(line.split(":")[2]);
    // Both `struct passwd` and `struct group` have their id after two pointers.
    const record = libc(`void *${lookUp}(const char *name)`)(name);
    return record ? (koffi().decode(record, 2 * koffi().sizeof("void *"), "uint32_t") as number) : undefined;
  } catch {
    return undefined;
  }
}

export const uidOf = (user: string): number | undefined => idOf(user, "/etc/passwd", "getpwnam");
export const gidOf = (group: string): number | undefined => idOf(group, "/etc/group", "getgrnam");
