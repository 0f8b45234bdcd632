import type { Clock } from "../protocol/clock.ts";
import { refusal, StewardError } from "../protocol/errors.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import { checkBase64 } from "../protocol/payload.ts";
import type { Handle } from "../protocol/schemas/shared.ts";
import { quote } from "../protocol/suggest.ts";
import { compoundKey } from "../store/table.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { PluginHandlers } from "./host.ts";
import type { Authorize } from "./routing.ts";

export interface FastCorrection {
  shelf: string;
  handle: Handle;
  verb: string;
  /** Base64. */
  payload: string;
  deadlineMs?: number | null;
}

const DEFAULT_BUDGET_MS = 50;
const LONGEST_BUDGET_MS = 200;

/** The corrections that came while a verb's window was open. Only the latest is sent, and all share its outcome. */
interface Window {
  latest?: () => Promise<void>;
  waiting: ((outcome: Promise<void>) => void)[];
}

/** Corrections that go ahead of whatever else waits for the warden, and wait for nothing themselves. */
export class FastPath {
  readonly #dispatcher: Dispatcher;
  readonly #clock: Clock;
  readonly #windows = new Map<string, Window>();

  constructor(dispatcher: Dispatcher, clock: Clock) {
    this.#dispatcher = dispatcher;
    this.#clock = clock;
  }

  /** What a plugin sends goes under its own name. */
  handlersUnder(authorizerFor: (sender: { plugin: string }) => Authorize): PluginHandlers<"fast_path_dispatch"> {
    return {
      fast_path_dispatch: ({ target_shelf: shelf, handle, verb, payload, deadline_ms: deadlineMs }, { plugin }) => {
        if (!plugin.manifest.capabilities.fast_path)
          throw refusal("fast_path_sender_not_declared", "the manifest lacks capabilities.fast_path = true");
        return this.dispatch(
          { shelf, handle, verb, payload: checkBase64(payload, "payload"), deadlineMs },
          authorizerFor({ plugin: plugin.name }),
        );
      },
    };
  }

  async dispatch({ shelf, handle, verb, payload, deadlineMs }: FastCorrection, authorize: Authorize): Promise<void> {
    const { supervisor, terms } = this.#findWarden(shelf, handle, authorize);
    if (!terms.fast_path_verbs?.includes(verb))
      throw refusal("not_fast_path_eligible", `the warden on ${shelf} does not take ${quote(verb)} on the fast path`);
    supervisor.claimant.shape.checkPayload("correction", verb, payload);
    const budgetMs = Math.min(
      terms.fast_path_budget_ms ?? DEFAULT_BUDGET_MS,
      LONGEST_BUDGET_MS,
      deadlineMs ?? LONGEST_BUDGET_MS,
    );

    const send = async (): Promise<void> => {
      // Looked up again: the warden may have been restarted while this waited in a window.
      const {
        supervisor: { current: run },
        custody,
      } = this.#findWarden(shelf, handle, authorize);
      if (!run) throw refusal("shelf_unloaded", `the warden on ${shelf} is not running`);
      if (custody?.lost)
        throw refusal("custody_lost", `the warden on ${shelf} stopped while it held ${quote(handle.id)}`);
      await run.custodies.correct(custody?.handle ?? handle, verb, payload, budgetMs).catch((error) => {
        const overran = error instanceof StewardError && error.subclass === "budget_exceeded";
        throw overran
          ? refusal("fast_path_budget_exceeded", `the warden on ${shelf} did not answer within ${budgetMs} ms`)
          : error;
      });
    };
    const windowMs = Object.entries(terms.fast_path_coalesce_ms ?? {}).find(([each]) => each === verb)?.[1];
    return windowMs ? this.#coalesce(compoundKey(supervisor.plugin.name, handle.id, verb), windowMs, send) : send();
  }

  #findWarden(shelf: string, handle: Handle, authorize: Authorize): ReturnType<Dispatcher["findWarden"]> {
    try {
      return this.#dispatcher.findWarden({ shelf }, handle, authorize);
    } catch (error) {
      throw error instanceof StewardError && error.subclass === "unknown_shelf"
        ? refusal("shelf_not_admitted", error.message)
        : error;
    }
  }

  /** The first goes at once, so that a single touch is never delayed. */
  #coalesce(key: string, windowMs: number, send: () => Promise<void>): Promise<void> {
    const open = this.#windows.get(key);
    if (open) {
      if (open.waiting.length >= LIMITS.callsFromPlugin)
        throw pastLimit("callsFromPlugin", "too many corrections wait in one window");
      open.latest = send;
      return new Promise((resolve) => open.waiting.push(resolve));
    }
    const window: Window = { waiting: [] };
    this.#windows.set(key, window);
    this.#clock.after(windowMs, () => {
      this.#windows.delete(key);
      const outcome = window.latest && this.#coalesce(key, windowMs, window.latest);
      if (outcome) for (const resolve of window.waiting) resolve(outcome);
    });
    return send();
  }
}
