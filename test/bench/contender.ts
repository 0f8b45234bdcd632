import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { CATALOGUE, manifestOf, WARDEN } from "../support/device.ts";
import { framed, fromBase64, onFrames, toBase64 } from "../support/frames.ts";
import { Installation } from "../support/installation.ts";
import { eventually } from "../support/wait.ts";

const PLUGIN = fs.readFileSync(new URL("plugin.cjs", import.meta.url), "utf8");
const NATIVE = { transport: { exec: "plugin.bin" } };
const ECHO_RACK =
  '[[racks]]\nname = "example"\nfamily = "domain"\ncharter = "Echo."\n[[racks.shelves]]\nname = "echo"\nshape = 1\n';

/** A daemon under measurement: Steward, or evo if its binary is given. Both get the same root, plugins and clients. */
export class Contender {
  device = new Installation(null, CATALOGUE + ECHO_RACK);
  #sockets = [];

  /** With `echoBinary`, evo's own echo plugin answers the echo requests. */
  constructor({ evo, echoBinary }) {
    this.evo = evo;
    this.echoBinary = echoBinary;
  }

  async start({ withWarden = false } = {}) {
    const { device } = this;
    const serving = (...request_types) => ({
      capabilities: { respondent: { request_types, response_budget_ms: 20_000 } },
    });
    const install = (manifest, program) =>
      device.install(manifest, { "plugin.bin": program ?? `const MANIFEST = ${JSON.stringify(manifest)};\n${PLUGIN}` });
    const echo = { plugin: { name: "org.evo.example.echo", version: "0.1.1" }, target: { shelf: "example.echo" } };
    await install(
      manifestOf("echo", NATIVE, echo, serving("echo")),
      this.echoBinary && fs.readFileSync(this.echoBinary),
    );
    await install(manifestOf("a", NATIVE, serving("flood", "result")));
    if (withWarden)
      await install(
        manifestOf("warden", NATIVE, WARDEN, serving("echo"), {
          capabilities: { warden: { fast_path_verbs: ["set"] } },
        }),
      );

    this.control = await device.boot(this.evo ? "evo" : "steward", this.evo);
    await eventually(
      "the plugins",
      async () => (await this.control.call("list_plugins")).plugins.length === (withWarden ? 3 : 2),
    );
    return this;
  }

  /** A connection that costs the measuring process as little as it can. */
  async connect(onFrame, decode) {
    const socket = net.connect(this.device.socket);
    this.#sockets.push(socket.on("error", () => {}));
    onFrames(socket, (frame) => onFrame(frame, socket), decode);
    await once(socket, "connect");
    return socket;
  }

  /** Each client asks again as soon as it is answered, until `until` resolves. Gives the requests per second. */
  async load(shelf, clients, until) {
    const request = framed({ op: "request", shelf, request_type: "echo", payload_b64: toBase64({ hello: "world" }) });
    let [answered, going] = [0, true];
    const onAnswer = (answer, socket) => {
      if (!answer.payload_b64) throw new Error(JSON.stringify(answer));
      answered++;
      if (going) socket.write(request);
    };
    const sockets = await Promise.all(Array.from({ length: clients }, () => this.connect(onAnswer)));
    const started = performance.now();
    for (const socket of sockets) socket.write(request);
    await until();
    going = false;
    return (1000 * answered) / (performance.now() - started);
  }

  /** Has the plugin send frames, and gives how many were acknowledged each second. */
  async flood(order) {
    const ask = async (request_type, payload) =>
      fromBase64(
        (await this.control.call("request", { shelf: "test.a", request_type, payload_b64: toBase64(payload) }))
          .payload_b64,
      );
    await ask("flood", order);
    for (;;) {
      await sleep(50);
      const result = await ask("result", null);
      if (result?.error) throw new Error(result.error);
      if (result) return (1000 * order.count) / result.ms;
    }
  }

  async dispose() {
    for (const socket of this.#sockets) socket.destroy();
    await this.device.dispose();
  }
}

export const residentMegabytes = (pid) =>
  (Number(/VmRSS:\s*(\d+)/.exec(fs.readFileSync(`/proc/${pid}/status`, "utf8"))[1]) * 1024) / 1e6;
