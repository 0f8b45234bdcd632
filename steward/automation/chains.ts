import { LIMITS } from "../protocol/limits.ts";
import type { Happening } from "../protocol/schemas/happenings.ts";

/** How the fires of watches led to a happening. */
export interface Chain {
  /** The keys of the watches that certainly did, oldest first. */
  keys: readonly string[];
  /** By key, how often on the way a plugin made a happening while it served that watch. That may be by chance. */
  relays: ReadonlyMap<string, number>;
}

export const NO_CHAIN: Chain = { keys: [], relays: new Map() };

export const isLoop = ({ keys, relays }: Chain, key: string): boolean =>
  keys.includes(key) || keys.length >= LIMITS.watchChain || (relays.get(key) ?? 0) >= LIMITS.watchRelays;

/** Traces happenings back to the watches that caused them, so that a loop ends however slowly it turns. */
export class Chains {
  readonly #told = new WeakMap<object, Chain>();
  /** By a plugin's token, what each action that it is serving would pass on, oldest first. */
  readonly #serving = new Map<string, Set<Chain>>();

  of(happening: Happening): Chain {
    const serving = "claimant_token" in happening ? this.#serving.get(happening.claimant_token) : undefined;
    return this.#told.get(happening) ?? serving?.values().next().value ?? NO_CHAIN;
  }

  /** For a happening about a watch. */
  extend({ keys, relays }: Chain, key: string, happening: object): void {
    this.#told.set(happening, { keys: [...keys, key], relays });
  }

  /** Puts what these plugins do down to a watch's action, until the result is called. */
  relay({ relays }: Chain, key: string, tokens: string[]): () => void {
    const passed = { keys: [], relays: new Map(relays).set(key, (relays.get(key) ?? 0) + 1) };
    for (const token of tokens) this.#serving.set(token, (this.#serving.get(token) ?? new Set()).add(passed));
    return () => {
      for (const token of tokens)
        if (this.#serving.get(token)?.delete(passed) && this.#serving.get(token)?.size === 0)
          this.#serving.delete(token);
    };
  }
}
