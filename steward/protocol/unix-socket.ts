import net from "node:net";
import { dirname, join } from "node:path";
import { type Duplex, duplexPair } from "node:stream";
import { LIMITS } from "./limits.ts";

/** Under the root, unless the settings name another. */
export const CLIENT_SOCKET = "var/run/evo/evo.sock";

export const fastSocketBeside = (clientSocket: string): string => join(dirname(clientSocket), "fast.sock");

export const fitsSocketPath = (path: string): boolean => Buffer.byteLength(path) <= LIMITS.socketPathBytes;

/** The system would cut a longer path short without a word, and use what is left. */
export function checkSocketPath(path: string): void {
  if (fitsSocketPath(path)) return;
  throw new Error(
    `${path}: a socket's path holds at most ${LIMITS.socketPathBytes} bytes; use a shorter root, or set steward.socket_path`,
  );
}

export function connectSocket(path: string): Promise<net.Socket> {
  return new Promise((resolve, reject) => {
    checkSocketPath(path);
    const socket = net.connect({ path }, () => resolve(socket)).on("error", reject);
  });
}

export async function isListenedOn(path: string): Promise<boolean> {
  const socket = await connectSocket(path).catch(() => undefined);
  socket?.destroy();
  return socket !== undefined;
}

/** Two ends of a connection that stays in memory. Closing either closes both. */
export function memorySocketPair(): [Duplex, Duplex] {
  const [near, far] = duplexPair();
  near.on("close", () => far.destroy());
  far.on("close", () => near.destroy());
  return [near, far];
}
