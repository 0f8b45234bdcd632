import type { Duplex } from "node:stream";
import type { Settings } from "../config/settings.ts";
import type { Fabric } from "../fabric/fabric.ts";
import type { Clock } from "../protocol/clock.ts";
import type { Log } from "../protocol/log.ts";
import type { FromPluginAnswer, FromPluginFields, FromPluginOp } from "../protocol/schemas/plugin-wire.ts";
import type { TrustPolicy } from "../trust/bundle-signature.ts";
import type { Run } from "./run.ts";
import type { VerifiedCopies } from "./verified-copy.ts";

/** How a plugin becomes a client of the public ops, under its own name. */
export interface ClientAccess {
  /** Listens on a private socket; gives what closes it. */
  listenFor(plugin: string, socketPath: string): Promise<() => void>;
  connectAs(plugin: string): Duplex;
}

/** An op whose answer has no fields needs no result. */
type HandlerResult<Answer> = keyof Answer extends never ? unknown : Answer | Promise<Answer>;

export type PluginHandlers<Ops extends FromPluginOp = FromPluginOp> = {
  [Op in Ops]: (fields: FromPluginFields<Op>, run: Run) => HandlerResult<FromPluginAnswer<Op>>;
};

/** All of the steward that a plugin's supervision uses. */
export interface Host {
  settings: Settings;
  clock: Clock;
  log: Log;
  fabric: Fabric;
  copies: VerifiedCopies;
  clients: ClientAccess;
  handlers: PluginHandlers;
  /** As it stands now: a key may have expired since the plugin was admitted. */
  trustPolicy(): TrustPolicy;
  /** Throws, and keeps the keys that it had, if the revocations cannot be read. */
  rereadKeys(): void;
}
