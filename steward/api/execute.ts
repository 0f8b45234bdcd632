import { notGranted, refusal, StewardError } from "../protocol/errors.ts";
import { OP_CHECKS } from "../protocol/generated/ops.js";
import type { JsonObject } from "../protocol/json.ts";
import { exceeds, LIMITS, pastLimit } from "../protocol/limits.ts";
import type { Log } from "../protocol/log.ts";
import type { OpName } from "../protocol/schemas/ops.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import { firstViolation } from "../protocol/validation.ts";
import type { Call, Handlers } from "./call.ts";
import { adminOps } from "./ops/admin.ts";
import { automationOps } from "./ops/automation.ts";
import { dispatchOps } from "./ops/dispatch.ts";
import { inventoryOps } from "./ops/inventory.ts";
import { sessionOps } from "./ops/session.ts";
import { streamOps } from "./ops/streams.ts";
import { subjectOps } from "./ops/subjects.ts";

const HANDLERS: Handlers = {
  ...sessionOps,
  ...dispatchOps,
  ...inventoryOps,
  ...subjectOps,
  ...streamOps,
  ...adminOps,
  ...automationOps,
};

/** A UI may poll these, which would bury what matters in the audit. */
const MERELY_LOOKS = /^(list|project|describe)_/;

export const isOp = (op: unknown): op is OpName => typeof op === "string" && Object.hasOwn(OP_CHECKS, op);

export function unknownOp(op: unknown): StewardError {
  if (typeof op !== "string") return refusal("invalid_json", "a frame must be an object with an op");
  return refusal("invalid_json", `unknown op ${quote(op)}${didYouMean(op, Object.keys(OP_CHECKS))}`);
}

/** The one way into an op, for both dialects: validates, checks the capability, audits, and runs the handler. */
export function execute(op: OpName, params: JsonObject, call: Call): object | Promise<object> {
  const { validate, capability } = OP_CHECKS[op];
  if (!validate(params as unknown))
    throw refusal("invalid_json", `${op}: ${firstViolation(validate, "the parameters")}`);
  if (params.on_behalf_of != null) delegate(params.on_behalf_of, call);
  if (capability && !call.holds(capability)) {
    throw notGranted(
      capability,
      `${op} needs the capability ${capability}: negotiate it, and have client_acl.toml grant it`,
    );
  }
  if ((capability && !MERELY_LOOKS.test(op)) || call.principal !== undefined)
    call.audit(op, { shelf: params.shelf, subject: params.subject, plugin: params.plugin });
  return HANDLERS[op](params as never, call);
}

function delegate(principal: unknown, call: Call): void {
  if (typeof principal !== "string" || principal === "" || principal.length > LIMITS.nameLength) {
    throw refusal("invalid_json", `on_behalf_of must be text of 1 to ${LIMITS.nameLength} characters`);
  }
  if (!call.holds("delegate")) throw notGranted("delegate", "on_behalf_of needs the capability delegate");
  call.principal = principal;
}

/** What a client is told of a failure. The cause of one that no op foresaw goes to the log alone. */
export function asWireError(error: unknown, log: Log): StewardError {
  if (error instanceof StewardError) return error;
  log.error({ err: error }, "an op failed");
  return refusal("unexpected", "the steward failed; see its log");
}

export function serialize(reply: object): string {
  const json = JSON.stringify(reply);
  if (!exceeds(json, LIMITS.frameBytes)) return json;
  throw pastLimit("frameBytes", "the answer is too large; ask for less");
}
