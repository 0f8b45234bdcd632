import { setImmediate as nextTurn } from "node:timers/promises";
import {
  createJSONRPCErrorResponse,
  isJSONRPCID,
  JSONRPCErrorCode,
  type JSONRPCID,
  type JSONRPCRequest,
  JSONRPCServer,
} from "json-rpc-2.0";
import type { Outlet } from "../fabric/outlet.ts";
import { refusal, type StewardError } from "../protocol/errors.ts";
import type { FrameWriter } from "../protocol/frame-writer.ts";
import { OP_CHECKS } from "../protocol/generated/ops.js";
import { isObject } from "../protocol/json.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { OpName } from "../protocol/schemas/ops.ts";
import { Call } from "./call.ts";
import type { Channel } from "./channel.ts";
import { asWireError, execute, isOp, serialize, unknownOp } from "./execute.ts";

/** Every error that is not JSON-RPC's own. `data` has its class and details. */
const SERVER_ERROR = -32000;

interface Exchange {
  channel: Channel;
  /** What starts each stream that was subscribed to, once the results are sent. */
  starters: (() => void)[];
}

const failure = (
  id: JSONRPCID,
  error: StewardError,
  code = error.subclass === "invalid_json" ? JSONRPCErrorCode.InvalidParams : SERVER_ERROR,
) => createJSONRPCErrorResponse(id, code, error.message, error.toJSON());

const server = new JSONRPCServer<Exchange>({ errorListener: () => {} });
server.mapErrorToJSONRPCErrorResponse = (id, error: StewardError) => failure(id, error);
for (const op of Object.keys(OP_CHECKS) as OpName[]) {
  server.addMethod(op, (params: unknown, exchange) =>
    perform(op, params, exchange).catch((error) => Promise.reject(asWireError(error, exchange.channel.services.log))),
  );
}

let lastSubscription = 0;

async function perform(op: OpName, given: unknown, { channel, starters }: Exchange): Promise<object> {
  const { services, session, writer } = channel;
  const params = given == null || (Array.isArray(given) && given.length === 0) ? {} : given;
  if (!isObject(params)) throw refusal("invalid_json", `${op}: the parameters go by name, in an object`);
  const call = new Call(services, session, "rpc");
  const result = await execute(op, params, call);
  const { stream } = call;
  if (!stream) return result;
  if (session.subscriptions.size >= LIMITS.subscriptionsPerConnection)
    throw pastLimit("subscriptionsPerConnection", "the connection has too many subscriptions");
  const subscription = ++lastSubscription;
  session.subscriptions.set(subscription, () => {});
  starters.push(() => {
    if (session.subscriptions.has(subscription) && !channel.closed)
      session.subscriptions.set(subscription, stream(outletOf(writer, subscription)));
  });
  return { ...result, subscription };
}

export function sendRpcError({ writer, services }: Channel, error: unknown): void {
  writer.send(JSON.stringify(failure(null, asWireError(error, services.log), JSONRPCErrorCode.ParseError)));
}

export const isRpc = (frame: unknown): boolean =>
  Array.isArray(frame) ? isObject(frame[0]) && isRpc(frame[0]) : isObject(frame) && "jsonrpc" in frame;

/** Answers a request or a batch. Never rejects. */
export async function answerRpc(channel: Channel, frame: unknown): Promise<void> {
  const exchange: Exchange = { channel, starters: [] };
  const reply =
    Array.isArray(frame) && frame.length > 0 ? await answerBatch(frame, exchange) : await answerOne(frame, exchange);
  if (reply !== undefined) channel.writer.send(reply);
  for (const start of exchange.starters) start();
}

async function answerOne(
  request: unknown,
  exchange: Exchange,
  room = { bytes: LIMITS.frameBytes },
): Promise<string | undefined> {
  const id = isObject(request) && isJSONRPCID(request.id) ? request.id : null;
  if (
    !isObject(request) ||
    request.jsonrpc !== "2.0" ||
    typeof request.method !== "string" ||
    !isJSONRPCID(request.id ?? null) ||
    "result" in request ||
    "error" in request
  ) {
    const invalid = refusal("invalid_json", 'a request is {"jsonrpc": "2.0", "id": …, "method": …, "params": {…}}');
    return JSON.stringify(failure(id, invalid, JSONRPCErrorCode.InvalidRequest));
  }
  // Not left to the library, which takes what every object inherits, such as `constructor`, for a method.
  if (!isOp(request.method)) {
    const unknown = failure(id, unknownOp(request.method), JSONRPCErrorCode.MethodNotFound);
    return request.id === undefined ? undefined : JSON.stringify(unknown);
  }
  try {
    const response = await server.receive(request as unknown as JSONRPCRequest, exchange);
    const json = response ? serialize(response) : undefined;
    room.bytes -= json?.length ?? 0;
    if (room.bytes < 0) throw pastLimit("frameBytes", "the batch's answers are too large");
    return json;
  } catch (error) {
    return JSON.stringify(failure(id, asWireError(error, exchange.channel.services.log)));
  }
}

/** Not the library's: it answers a batch that has one response with an object, where the standard wants an array. */
async function answerBatch(requests: unknown[], exchange: Exchange): Promise<string | undefined> {
  if (requests.length > LIMITS.callsPerConnection) {
    return JSON.stringify(
      failure(null, pastLimit("callsPerConnection", "the batch is too long"), JSONRPCErrorCode.InvalidRequest),
    );
  }
  const room = { bytes: LIMITS.frameBytes };
  const replies: Promise<string | undefined>[] = [];
  for (const request of requests) {
    replies.push(answerOne(request, exchange, room));
    await nextTurn();
  }
  const answered = (await Promise.all(replies)).filter((reply) => reply !== undefined);
  return answered.length > 0 ? `[${answered.join(",")}]` : undefined;
}

function outletOf(writer: FrameWriter, subscription: number): Outlet {
  const notify = (members: string) =>
    writer.send(`{"jsonrpc":"2.0","method":"subscription","params":{"subscription":${subscription},${members}}}`);
  return {
    get congested() {
      return writer.congested;
    },
    whenClear: (callback) => writer.whenClear(callback),
    send: (frame) => notify(JSON.stringify(frame).slice(1, -1)),
    sendEntry: ({ seq, body }, resumeFrom) =>
      notify(`"seq":${seq},${resumeFrom === undefined ? "" : `"resume_from":${resumeFrom},`}"happening":${body}`),
  };
}
