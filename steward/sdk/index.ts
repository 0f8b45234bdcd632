export type { Client } from "../client/client.ts";
export { spawnTethered, type Tethered } from "../plugins/tether.ts";
export { type ErrorClass, StewardError } from "../protocol/errors.ts";
export type { Action, AppointmentSpec, WatchCondition, WatchSpec } from "../protocol/schemas/automation.ts";
export type { Prompt, PromptOutcome, PromptResponse, PromptType } from "../protocol/schemas/prompts.ts";
export type { Addressing, Handle, Health } from "../protocol/schemas/shared.ts";
export type { Context } from "./context.ts";
export type { Custody, CustodyControls, PluginDefinition, Request, SubjectAnnouncement } from "./definition.ts";
export { definePlugin, type Plugin } from "./plugin.ts";
