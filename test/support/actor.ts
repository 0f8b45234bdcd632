import net from "node:net";
import { framed, fromBase64, onFrames, toBase64 } from "./frames.ts";
import { eventually } from "./wait.ts";

export const NEVER = new Promise(() => {});
export const failure = (errorClass, details) => ({
  op: "error",
  class: errorClass,
  message: "as the test asked",
  details,
});

/** The plugin's executable: a real process that passes the wire on to the test, and its pid before that. */
export const relayScript = (testSocket) => `import net from "node:net";
net.createServer((steward) => {
  const test = net.connect(${JSON.stringify(testSocket)});
  const body = Buffer.from(JSON.stringify({ op: "launched", pid: process.pid }));
  test.write(Buffer.concat([Buffer.of(0, 0, 0, body.length), body]));
  steward.pipe(test).pipe(steward);
  for (const socket of [steward, test]) socket.on("close", () => process.exit(0)).on("error", () => {});
}).listen(process.argv[2]);
`;

/**
 * A plugin that the test plays. `send` speaks for it; `requests` and `answers` may be changed at any time to say how
 * it answers; `heard` has every call from the steward.
 */
export class Actor {
  heard = [];
  launches = 0;
  pid;
  #socket;
  #cid = 0;
  #custodies = 0;
  #callers = new Map();

  /** By request type, from the JSON payload and the frame to the JSON answer, or to a `failure`. */
  requests = {
    echo: (payload) => payload,
    note: () => null,
    hang: () => NEVER,
    fail: (errorClass) => failure(errorClass),
  };

  /** By op, from the frame to the answer's fields. */
  answers = {
    hello: () => ({ op: "hello_ack", feature: 1, codec: "json" }),
    describe: () => {
      const { respondent, warden } = this.manifest.capabilities;
      const runtime_capabilities = {
        request_types: respondent?.request_types ?? [],
        course_correct_verbs: warden?.course_correct_verbs ?? [],
      };
      return { description: { identity: this.manifest.plugin, runtime_capabilities } };
    },
    health_check: () => ({ report: { status: "healthy" } }),
    handle_request: async (frame) => {
      const answer = await this.requests[frame.request_type](fromBase64(frame.payload), frame);
      return answer?.op === "error" ? answer : { payload: toBase64(answer ?? null) };
    },
    take_custody: () => ({
      handle: { id: `custody-${++this.#custodies}`, started_at: { secs_since_epoch: 1, nanos_since_epoch: 0 } },
    }),
    course_correct: ({ correction_type }) => ({ fail: failure("internal"), hang: NEVER })[correction_type],
  };

  constructor(manifest, socketPath) {
    this.manifest = manifest;
    this.name = manifest.plugin.name;
    this.shelf = manifest.target.shelf;
    this.server = net.createServer((socket) => {
      this.#socket = socket.on("error", () => {});
      socket.on("close", () => this.#socket === socket && this.#hangUp());
      onFrames(socket, (frame) => this.#receive(frame, socket));
    });
    this.server.listen(socketPath).unref();
  }

  #hangUp() {
    for (const resolve of this.#callers.values()) resolve({ closed: true });
    this.#callers.clear();
  }

  async #receive({ v: _v, plugin: _plugin, cid, ...frame }, socket) {
    if (frame.op === "launched") {
      this.pid = frame.pid;
      this.launches++;
    } else if (/_response$|^event_ack$|^error$/.test(frame.op)) {
      this.#callers.get(cid)?.(frame);
      this.#callers.delete(cid);
    } else {
      this.heard.push(frame);
      const answer = await this.answers[frame.op]?.(frame);
      socket.write(framed({ op: `${frame.op}_response`, v: 1, cid, plugin: this.name, ...answer }));
    }
  }

  /** Gives the steward's answer, be it an error frame, or `{closed: true}`. */
  send(op, fields = {}) {
    if (this.#socket.destroyed) return Promise.resolve({ closed: true });
    this.write(framed({ op, v: 1, cid: ++this.#cid, plugin: this.name, ...fields }));
    return new Promise((resolve) => this.#callers.set(this.#cid, resolve));
  }

  write(bytes) {
    this.#socket.write(bytes);
  }

  announce(subject_type, values, more = {}) {
    return this.send("announce_subject", {
      announcement: { subject_type, addressings: [values].flat().map(at), ...more },
    });
  }

  /** Announces a subject, and gives its id. */
  async create(subject_type, value, more = {}) {
    const answer = await this.announce(subject_type, value, more);
    if (answer.op !== "event_ack") throw new Error(JSON.stringify(answer));
    return this.idOf([value].flat()[0]);
  }

  async idOf(value) {
    return (await this.send("resolve_addressing", { addressing: at(value) })).canonical_id;
  }

  setState(value, state) {
    return this.send("update_subject_state", { addressing: at(value), state });
  }

  relate(source, predicate, target) {
    return this.send("assert_relation", { assertion: edge(source, predicate, target) });
  }

  emit(event_type, payload = null) {
    return this.send("emit_plugin_event", { event_type, payload });
  }

  calls(op) {
    return this.heard.filter((frame) => frame.op === op);
  }

  /** Waits until the steward has sent `count` frames of an op, and gives them all. */
  async called(op, count = 1) {
    await eventually(`${count} × ${op} to ${this.name}`, () => this.calls(op).length >= count);
    return this.calls(op);
  }

  crash() {
    process.kill(this.pid, "SIGKILL");
  }

  close() {
    this.server.close();
    this.#socket?.destroy();
  }
}

export const at = (value) => ({ scheme: "test", value });
export const edge = (source, predicate, target) => ({ source: at(source), predicate, target: at(target) });
