import { once } from "node:events";
import net from "node:net";
import type { InProcessPlugin } from "../protocol/link.ts";
import type { AnyConfig, PluginDefinition } from "./definition.ts";
import { Runtime } from "./runtime.ts";

/** Export it by default to run inside the daemon, or call `serve` to run as a process. */
export interface Plugin extends InProcessPlugin {
  /** Listens on the socket that the steward names as the first argument, and exits when the steward hangs up. */
  serve(): void;
}

export function definePlugin<Config = AnyConfig>(definition: PluginDefinition<Config>): Plugin {
  return {
    attach: (link, openClient) => void new Runtime(definition, link, openClient),
    serve: () => void serve(definition),
  };
}

async function serve<Config>(definition: PluginDefinition<Config>): Promise<void> {
  const [, , path] = process.argv;
  if (!path) {
    console.error("This is a plugin: the steward starts it, with the path of a socket as its argument.");
    process.exit(2);
  }
  const server = net.createServer().listen({ path });
  const [socket] = (await once(server, "connection")) as [net.Socket];
  server.close();
  await new Runtime(definition, socket).finished;
  process.exit(0);
}
