export { type ErrorClass, StewardError } from "../protocol/errors.ts";
export type { Happening, HappeningType } from "../protocol/schemas/happenings.ts";
export type { OpName, OpParams, OpResult } from "../protocol/schemas/ops.ts";
export type { Addressing, Handle, Projection, Scope } from "../protocol/schemas/shared.ts";
export type { Capability } from "../protocol/vocabulary.ts";
export { type Client, type ClientOptions, connect, type RequestTarget } from "./client.ts";
export type { HappeningItem, Lagged } from "./followers.ts";
export type { Subscription } from "./subscription.ts";
