import type { Duplex } from "node:stream";
import { codeOf, messageOf, refusal } from "../protocol/errors.ts";
import type { OpName, OpParams, OpResult, StreamOpName } from "../protocol/schemas/ops.ts";
import type { Projection } from "../protocol/schemas/shared.ts";
import { CLIENT_SOCKET, connectSocket } from "../protocol/unix-socket.ts";
import type { Capability } from "../protocol/vocabulary.ts";
import { followHappenings, followSubject, type HappeningItem } from "./followers.ts";
import { type Follower, ResumingSubscription, type Subscription } from "./subscription.ts";
import { Wire } from "./wire.ts";

export interface ClientOptions {
  /** Default: `$STEWARD_SOCKET`, or else `var/run/evo/evo.sock` under `$STEWARD_ROOT` or `/`. */
  socket?: string;
  /** Negotiated on each connection. `granted` tells which of them the ACL gave. */
  capabilities?: Capability[];
}

/** Every op but the subscriptions, which have methods of their own. */
export type CallOp = Exclude<OpName, StreamOpName | "unsubscribe">;

type Params<Op extends OpName> = OpParams<Op> & { on_behalf_of?: string };
type Arguments<Op extends OpName> =
  Record<never, never> extends OpParams<Op> ? [params?: Params<Op>] : [params: Params<Op>];

/** A shelf's address, or a fuller target. */
export type RequestTarget = string | Pick<OpParams<"request">, "shelf" | "slot" | "subject" | "instance_id">;

export interface Client {
  /** The capabilities that the latest connection was given. */
  readonly granted: readonly string[];
  /** A lost connection is opened again for the next call. A call that was cut off fails, and is never sent twice. */
  call<Op extends CallOp>(op: Op, ...params: Arguments<Op>): Promise<OpResult<Op>>;
  /** Asks a respondent with JSON. An answer that is not JSON comes as bytes. */
  request<Answer = unknown>(target: RequestTarget, requestType: string, payload?: unknown): Promise<Answer>;
  /** Resolves once subscribed. Resumes from its cursor after any break, with no gap or repeat, or says `lagged`. */
  happenings(options?: OpParams<"subscribe_happenings">): Promise<Subscription<HappeningItem>>;
  /** The subject's projection now, and again whenever it changes; null, which ends it, once it is gone. */
  follow(
    subjectId: string,
    options?: Omit<OpParams<"subscribe_subject">, "canonical_id">,
  ): Promise<Subscription<Projection | null>>;
  /** Every subject, read page by page. */
  subjects(): AsyncIterable<OpResult<"list_subjects">["subjects"][number]>;
  /** Ends every call and subscription. */
  close(): void;
}

export async function connect({ socket = defaultSocket(), capabilities }: ClientOptions = {}): Promise<Client> {
  const client = new ReconnectingClient(() => dial(socket), capabilities);
  await client.connection();
  return client;
}

export function defaultSocket(): string {
  return process.env.STEWARD_SOCKET || `${(process.env.STEWARD_ROOT ?? "").replace(/\/$/, "")}/${CLIENT_SOCKET}`;
}

const DIAL_CAUSES: Record<string, string> = {
  ENOENT: "no steward is running there",
  ECONNREFUSED: "no steward is running there",
  EACCES: "this user may not use it; see steward.socket_group in evo.toml",
};

export function dial(socket: string): Promise<Duplex> {
  return connectSocket(socket).catch((error) => {
    throw refusal(
      "disconnected",
      `cannot connect to ${socket}: ${DIAL_CAUSES[codeOf(error) ?? ""] ?? messageOf(error)}`,
    );
  });
}

export class ReconnectingClient implements Client {
  granted: readonly string[] = [];
  readonly #dial: () => Duplex | Promise<Duplex>;
  readonly #subscriptions = new Set<Subscription<unknown>>();
  #capabilities: string[];
  #wire: Wire | undefined;
  #connecting: Promise<Wire> | undefined;
  #closed = false;

  constructor(dial: () => Duplex | Promise<Duplex>, capabilities: string[] = []) {
    this.#dial = dial;
    this.#capabilities = capabilities;
  }

  connection(): Wire | Promise<Wire> {
    if (this.#wire && !this.#wire.closed && !this.#connecting) return this.#wire;
    this.#connecting ??= this.#connect().finally(() => {
      this.#connecting = undefined;
    });
    return this.#connecting;
  }

  async call<Op extends CallOp>(op: Op, ...[params]: Arguments<Op>): Promise<OpResult<Op>> {
    const result = await (await this.connection()).call(op, params ?? {});
    if (op === "negotiate") {
      this.#capabilities = (params as OpParams<"negotiate">).capabilities;
      this.granted = result.granted as string[];
    }
    return result as OpResult<Op>;
  }

  async request<Answer>(target: RequestTarget, request_type: string, payload?: unknown): Promise<Answer> {
    const answer = await this.call("request", {
      ...(typeof target === "string" ? { shelf: target } : target),
      request_type,
      payload,
    });
    return (answer.payload_b64 === undefined ? answer.payload : Buffer.from(answer.payload_b64, "base64")) as Answer;
  }

  happenings(options: OpParams<"subscribe_happenings"> = {}): Promise<Subscription<HappeningItem>> {
    return this.#subscribe(followHappenings(options));
  }

  follow(canonical_id: string, options = {}): Promise<Subscription<Projection | null>> {
    return this.#subscribe(followSubject({ ...options, canonical_id }));
  }

  async *subjects(): AsyncIterable<OpResult<"list_subjects">["subjects"][number]> {
    let cursor: string | null = null;
    do {
      const page: OpResult<"list_subjects"> = await this.call("list_subjects", { cursor, page_size: 1000 });
      yield* page.subjects;
      cursor = page.next_cursor;
    } while (cursor !== null);
  }

  close(): void {
    this.#closed = true;
    this.#wire?.close();
    for (const subscription of this.#subscriptions) subscription.close();
  }

  async #open(): Promise<Wire> {
    const wire = this.#closed ? undefined : new Wire(await this.#dial());
    if (wire && !this.#closed) return wire;
    wire?.close();
    throw refusal("disconnected", "the client is closed");
  }

  async #connect(): Promise<Wire> {
    const wire = await this.#open();
    this.#wire = wire;
    try {
      if (this.#capabilities.length > 0)
        this.granted = (await wire.call("negotiate", { capabilities: this.#capabilities })).granted as string[];
      return wire;
    } catch (error) {
      // Left open, it would keep the process alive with no client to close.
      wire.close();
      throw error;
    }
  }

  async #subscribe<Item>(follower: Follower<Item>): Promise<Subscription<Item>> {
    const subscription: ResumingSubscription<Item> = new ResumingSubscription(
      () => this.#open(),
      follower,
      () => this.#subscriptions.delete(subscription),
    );
    this.#subscriptions.add(subscription);
    await subscription.subscribe().catch((error) => {
      subscription.close();
      throw error;
    });
    return subscription;
  }
}
