import { type Client, connect } from "../client/client.ts";
import { loadSettings, rootOf } from "../config/settings.ts";
import { codeOf } from "../protocol/errors.ts";
import { CLIENT_SOCKET } from "../protocol/unix-socket.ts";
import type { Capability } from "../protocol/vocabulary.ts";
import type { Globals } from "./command.ts";

function socketOf(globals: Globals): string {
  const given = globals.socket ?? (globals.root || globals.config ? undefined : process.env.STEWARD_SOCKET);
  try {
    return given || loadSettings(globals).steward.socket_path;
  } catch (error) {
    // A user who may use the socket need not be able to read the settings.
    if (codeOf(error) === "EACCES") return `${rootOf(globals).replace(/\/$/, "")}/${CLIENT_SOCKET}`;
    throw error;
  }
}

export async function withClient<Result>(
  globals: Globals,
  capabilities: Capability[],
  use: (client: Client) => Promise<Result>,
): Promise<Result> {
  const client = await connect({ socket: socketOf(globals), capabilities });
  try {
    return await use(client);
  } finally {
    client.close();
  }
}
