import type { Socket } from "node:net";
import { koffi, libc } from "../config/libc.ts";

/** Who was at the other end when it connected, by the kernel's word. */
export interface PeerCredentials {
  pid: number;
  uid: number;
  /** The primary group, then the supplementary ones. */
  gids: number[];
}

const SOL_SOCKET = 1;
const SO_PEERCRED = process.arch.startsWith("ppc") ? 21 : 17;
const SO_PEERGROUPS = 59;
const ERANGE = 34;
const USUAL_GROUPS = 32;

function readOption(descriptor: number, option: number, words: number): Uint32Array | undefined {
  const getsockopt = libc("int getsockopt(int descriptor, int level, int option, void *value, void *length)");
  const value = new Uint32Array(words);
  const length = Uint32Array.of(value.byteLength);
  const failed = getsockopt(descriptor, SOL_SOCKET, option, value, length) !== 0;
  const wanted = (length[0] ?? 0) / Uint32Array.BYTES_PER_ELEMENT;
  if (!failed) return value.subarray(0, wanted);
  return koffi().errno() === ERANGE && wanted > words ? readOption(descriptor, option, wanted) : undefined;
}

/** Throws where the credentials cannot be read. */
export function readPeerCredentials(socket: Socket): PeerCredentials {
  const descriptor = (socket as unknown as { _handle?: { fd?: number } })._handle?.fd ?? -1;
  const [pid, uid, gid] = readOption(descriptor, SO_PEERCRED, 3) ?? [];
  if (pid === undefined || uid === undefined || gid === undefined)
    throw new Error("the kernel gave no credentials for the peer");
  return { pid, uid, gids: [gid, ...(readOption(descriptor, SO_PEERGROUPS, USUAL_GROUPS) ?? [])] };
}
