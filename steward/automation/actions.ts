import type { Dispatcher } from "../plugins/dispatcher.ts";
import type { Roster } from "../plugins/roster.ts";
import type { Authorize } from "../plugins/routing.ts";
import { messageOf, refusal, StewardError } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Log } from "../protocol/log.ts";
import { jsonToBase64 } from "../protocol/payload.ts";
import type { Action } from "../protocol/schemas/automation.ts";

/** Who really created an appointment or a watch, whatever its `creator` says. */
export interface Owner {
  plugin?: string;
  uid?: number;
  gids?: number[];
  principal?: string;
}

/** Well under what a plugin may have in flight, so that a crowd of appointments leaves room for clients. */
const IN_FLIGHT_PER_TARGET = 128;

interface Lane {
  inFlight: number;
  waiting: (() => void)[];
}

export function checkAction({ target_shelf, slot, subject, request_type, payload }: Action): Action {
  if (target_shelf == null && subject == null)
    throw refusal("invalid_json", "action.target_shelf is missing; give it or action.subject");
  return JSON.parse(JSON.stringify({ target_shelf, slot, subject, request_type, payload }));
}

/** Sends the requests of appointments and watches, each with the rights that its owner has at that moment. */
export class Actions {
  readonly #dispatcher: Dispatcher;
  readonly #roster: Roster;
  readonly #log: Log;
  readonly #authorizerFor: (owner: Owner) => Authorize;
  readonly #lanes = new Map<string, Lane>();

  constructor(dispatcher: Dispatcher, roster: Roster, log: Log, authorizerFor: (owner: Owner) => Authorize) {
    this.#dispatcher = dispatcher;
    this.#roster = roster;
    this.#log = log;
    this.#authorizerFor = authorizerFor;
  }

  /**
   * Gives the `dispatch_outcome`. The plugin's own words go to the log alone, since every client reads happenings.
   * `onRouted` is given the tokens of the plugins on the shelf that the request goes to.
   */
  async perform(action: Action, owner: Owner, about: object, onRouted?: (tokens: string[]) => void): Promise<string> {
    const { target_shelf: shelf, slot, subject, request_type, payload } = action;
    try {
      await this.#inLane(shelf ?? subject ?? "", () => {
        if (owner.plugin !== undefined && !this.#roster.get(owner.plugin))
          throw refusal("shelf_not_granted", "the plugin that created it is no longer placed");
        return this.#dispatcher.request(
          { shelf, slot, subject },
          request_type,
          jsonToBase64(payload),
          (chosen) => {
            this.#authorizerFor(owner)(chosen);
            onRouted?.(this.#roster.on(chosen).map(({ claimant }) => claimant.token));
          },
          "patient",
        );
      });
      return "ok";
    } catch (error) {
      const outcome = `error: ${error instanceof StewardError ? [error.class, error.subclass].filter(Boolean).join("/").slice(0, LIMITS.nameLength) : "internal"}`;
      this.#log.info({ ...about, outcome, cause: messageOf(error).slice(0, LIMITS.textLength) }, "an action failed");
      return outcome;
    }
  }

  /** Whether the owner is a plugin that has not yet answered `load`. */
  isLoading({ plugin }: Owner): boolean {
    return plugin !== undefined && !this.#roster.get(plugin)?.current;
  }

  async #inLane(target: string, send: () => Promise<unknown>): Promise<void> {
    const lane = this.#lanes.get(target) ?? { inFlight: 0, waiting: [] };
    this.#lanes.set(target, lane);
    if (lane.inFlight < IN_FLIGHT_PER_TARGET) lane.inFlight++;
    else if (lane.waiting.length >= LIMITS.entries)
      throw refusal("limit_exceeded", "too many actions wait for the plugin");
    else await new Promise<void>((resolve) => lane.waiting.push(resolve));
    try {
      await send();
    } finally {
      const next = lane.waiting.shift();
      if (next) next();
      else if (--lane.inFlight === 0) this.#lanes.delete(target);
    }
  }
}
