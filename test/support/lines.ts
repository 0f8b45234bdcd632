import { once } from "node:events";
import net from "node:net";
import readline from "node:readline";
import { eventually } from "./wait.ts";

export const rpc = (id, method, params) => ({ jsonrpc: "2.0", id, method, params });

/** A client in newline-delimited JSON-RPC. All that it receives collects in `lines`. */
export class LineClient {
  lines = [];
  #taken = 0;

  static async connect(t, path) {
    const socket = net.connect(path);
    t.after(() => socket.destroy());
    await once(socket, "connect");
    return new LineClient(socket);
  }

  constructor(socket) {
    this.socket = socket;
    this.closed = new Promise((resolve) => socket.on("close", resolve).on("error", () => {}));
    readline
      .createInterface(socket)
      .on("line", (line) => this.lines.push(JSON.parse(line)))
      .on("error", () => {});
  }

  /** Text is sent as it is; anything else as JSON. */
  send(...messages) {
    this.socket.write(messages.map((each) => `${typeof each === "string" ? each : JSON.stringify(each)}\n`).join(""));
  }

  async next() {
    await eventually("a line", () => this.lines.length > this.#taken);
    return this.lines[this.#taken++];
  }

  exchange(...messages) {
    this.send(...messages);
    return this.next();
  }
}
