import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { ClientAccess } from "../plugins/host.ts";
import { messageOf, type StewardError } from "../protocol/errors.ts";
import { Allowance } from "../protocol/frame-reader.ts";
import { encodeFrame } from "../protocol/frame-writer.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import { memorySocketPair } from "../protocol/unix-socket.ts";
import type { Services, Session } from "./call.ts";
import { Connection } from "./connection.ts";
import { fastSocketOf, serveFastPath } from "./fast-socket.ts";
import { listen, publicAccessOf } from "./listener.ts";
import { readPeerCredentials } from "./peer-credentials.ts";

type Peer = ReturnType<Session["identify"]>;

/** The ways in: the public socket, the fast path's, and each plugin's private one. */
export class Server implements ClientAccess {
  readonly #services: () => Services;
  readonly #allowance = new Allowance();
  readonly #sessions = new Set<Session>();

  /** The services are asked for at the first connection, since they need this server to be put together. */
  constructor(services: () => Services) {
    this.#services = services;
  }

  listenPublicly(): Promise<() => void> {
    const { settings, log } = this.#services();
    return listen(settings.steward.socket_path, publicAccessOf(settings.steward), log, (socket) =>
      this.#accept(socket, this.identifierOf(socket)),
    );
  }

  listenForFastPath(): Promise<() => void> {
    const services = this.#services();
    const { settings, log } = services;
    return listen(fastSocketOf(settings), publicAccessOf(settings.steward), log, (socket) => {
      const identify = this.identifierOf(socket);
      socket.on("error", () => socket.destroy());
      // The refusal is JSON, which this socket's clients could not read.
      if (this.#crowding(identify)) socket.destroy();
      else void serveFastPath(socket, this.#openSession(socket, identify).identify(), services);
    });
  }

  listenFor(plugin: string, socketPath: string): Promise<() => void> {
    return listen(socketPath, { mode: 0o600 }, this.#services().log, (socket) =>
      this.#accept(socket, () => ({ plugin })),
    );
  }

  connectAs(plugin: string): Duplex {
    const [near, far] = memorySocketPair();
    this.#accept(near, () => ({ plugin }));
    return far;
  }

  /** Asks the kernel when the answer is first needed. A peer that cannot be identified is no one, and gets nothing. */
  identifierOf(socket: Socket): () => Peer {
    let peer: Peer | undefined;
    return () => {
      try {
        peer ??= readPeerCredentials(socket);
      } catch (error) {
        if (!socket.destroyed)
          this.#services().log.error(
            { cause: messageOf(error) },
            "a peer cannot be identified, and is granted nothing",
          );
        peer = {};
      }
      return peer;
    };
  }

  #openSession(stream: Duplex, identify: () => Peer): Session {
    const session: Session = { identify, granted: new Set(), subscriptions: new Map() };
    this.#sessions.add(session);
    stream.on("close", () => this.#sessions.delete(session));
    return session;
  }

  #accept(stream: Duplex, identify: () => Peer): void {
    stream.on("error", () => stream.destroy());
    const refusal = this.#crowding(identify);
    if (refusal) {
      stream.end(encodeFrame(JSON.stringify({ error: refusal }), "prefixed"), () => stream.destroy());
      return;
    }
    const session = this.#openSession(stream, identify);
    const hangUp = () => stream.destroy();
    stream.once("end", hangUp).once("data", (first: Buffer) => {
      stream.off("end", hangUp);
      new Connection(stream, first, this.#services(), session, this.#allowance);
    });
  }

  #crowding(identify: () => Peer): StewardError | undefined {
    if (this.#sessions.size < LIMITS.connectionsPerUser) return undefined;
    if (this.#sessions.size >= LIMITS.connections) return pastLimit("connections", "there are too many connections");
    const { uid, plugin } = identify();
    let held = 0;
    for (const session of this.#sessions)
      if (session.identify().uid === uid && session.identify().plugin === plugin) held++;
    return held < LIMITS.connectionsPerUser
      ? undefined
      : pastLimit("connectionsPerUser", "this user has too many connections");
  }
}
