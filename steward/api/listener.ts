import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { fileError } from "../config/faults.ts";
import type { Settings } from "../config/settings.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Log } from "../protocol/log.ts";
import { quote } from "../protocol/suggest.ts";
import { checkSocketPath, isListenedOn } from "../protocol/unix-socket.ts";
import { gidOf } from "./accounts.ts";

export interface SocketAccess {
  mode: number;
  gid?: number;
}

export function publicAccessOf({ socket_mode: mode, socket_group: group }: Settings["steward"]): SocketAccess {
  const gid = typeof group === "string" ? gidOf(group) : group;
  if (typeof group === "string" && gid === undefined)
    throw new Error(`steward.socket_group names ${quote(group)}, which this system does not know`);
  return { mode, gid };
}

/** Removes a socket that a dead process left, and refuses to take the place of anything else. */
export async function clearSocketPath(file: string): Promise<void> {
  checkSocketPath(file);
  fs.mkdirSync(path.dirname(file), { recursive: true });
  const stats = fs.lstatSync(file, { throwIfNoEntry: false });
  if (!stats) return;
  if (!stats.isSocket()) throw fileError(file, "is in the way of the socket; move it, or set steward.socket_path");
  if (await isListenedOn(file)) throw fileError(file, "another steward is running on this socket; stop it first");
  fs.rmSync(file);
}

/** Gives what stops listening, and closes every connection that came this way. */
export async function listen(
  file: string,
  { mode, gid }: SocketAccess,
  log: Log,
  accept: (socket: net.Socket) => void,
): Promise<() => void> {
  await clearSocketPath(file);
  const sockets = new Set<net.Socket>();
  const server = net.createServer({ allowHalfOpen: true }, (socket) => {
    sockets.add(socket.on("close", () => sockets.delete(socket)));
    accept(socket);
  });
  // Connecting needs the right to write, which no one else may have before the mode and group are set.
  const umask = process.umask(0o022);
  server.listen({ path: file, backlog: LIMITS.connections });
  process.umask(umask);
  await once(server, "listening");
  server.on("error", (error) => log.error({ file, cause: error.message }, "a connection could not be accepted"));
  const close = (): void => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  try {
    if (gid !== undefined) fs.chownSync(file, -1, gid);
    fs.chmodSync(file, mode);
  } catch (error) {
    close();
    throw fileError(file, `cannot be given its group and mode: ${(error as Error).message}`);
  }
  return close;
}
