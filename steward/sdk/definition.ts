import type { Addressing, Handle, Health, IdentityClaim } from "../protocol/schemas/shared.ts";
import type { Context } from "./context.ts";

type Awaitable<T> = T | Promise<T>;

/** A plugin's configuration, when it does not say what it expects. */
export type AnyConfig = Record<string, unknown>;

export interface Request<Config = AnyConfig> {
  context: Context<Config>;
  /** The payload as it came. */
  bytes: Buffer;
  /** Aborted when the steward has stopped waiting for the answer. */
  signal: AbortSignal;
  /** The subject that the client addressed, if it gave one in place of a shelf. */
  subject: string | undefined;
  instanceId: string | undefined;
}

/**
 * The payload comes parsed as JSON: null if it is empty, and a `Buffer` if it is not JSON. The answer is sent as JSON,
 * or as it is if it is a `Uint8Array`. The payload's type is the handler's own word, unless the shelf's shape has a
 * schema for it. It is declared as a method so that a handler may narrow it.
 */
export type Handler<Argument> = { handle(payload: unknown, argument: Argument): unknown }["handle"];

/** A custody that this warden holds. */
export interface Custody<Config = AnyConfig> {
  context: Context<Config>;
  handle: Handle;
  subject: string | undefined;
  /** Aborted when the custody is released or ended, or the plugin unloads. */
  signal: AbortSignal;
  report(state: unknown, health?: Health): Promise<void>;
  /** Tells the steward that the work is over, though no client released it. */
  end(): Promise<void>;
}

/** What a warden does with one custody after taking it. */
export interface CustodyControls {
  /** By verb. */
  corrections?: Record<string, { correct(payload: unknown): unknown }["correct"]>;
  /** Called once: when a client releases the custody, or the plugin unloads. */
  release?(): unknown;
}

export type CustodyHandler<Config = AnyConfig> = {
  take(payload: unknown, custody: Custody<Config>): Awaitable<CustodyControls | undefined>;
}["take"];

export interface PluginDefinition<Config = AnyConfig> {
  /** Must be the manifest's. Steward tells a plugin that leaves it out; evo does not. */
  version?: string;
  /** By request type; must be the manifest's `request_types`. */
  requests?: Record<string, Handler<Request<Config>>>;
  /** By custody type. With these the plugin is a warden. */
  custodies?: Record<string, CustodyHandler<Config>>;
  /** A warden's corrections; must be the manifest's `course_correct_verbs`. */
  verbs?: string[];
  /** The plugin takes no call until this has finished. If it throws, the plugin is restarted. */
  load?(context: Context<Config>): unknown;
  /** `context.signal` is aborted by then. */
  unload?(context: Context<Config>): unknown;
  /** For a live reload: gives the state that the next version finds in `context.carried`. */
  handOver?(context: Context<Config>): Awaitable<{ version: number; state: unknown } | undefined>;
  health?(context: Context<Config>): Awaitable<Health | { status: Health; detail?: string }>;
}

export interface SubjectAnnouncement {
  type: string;
  addressings: Addressing[];
  state?: unknown;
  facets?: Record<string, unknown>;
  /** That two addressings are, or are not, the same thing. */
  claims?: IdentityClaim[];
}
