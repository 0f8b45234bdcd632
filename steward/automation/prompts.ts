import type { Run } from "../plugins/run.ts";
import type { Clock } from "../protocol/clock.ts";
import { refusal } from "../protocol/errors.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { Prompt, PromptOutcome, PromptResponse, Retention } from "../protocol/schemas/prompts.ts";
import { quote } from "../protocol/suggest.ts";
import type { Store } from "../store/store.ts";
import { compoundKey } from "../store/table.ts";
import { checkPromptType, checkResponse } from "./prompt-rules.ts";

const DEFAULT_TIMEOUT_MS = 60_000;
const LONGEST_TIMEOUT_MS = 86_400_000;

interface OpenPrompt {
  plugin: string;
  prompt: Prompt;
  deadline_ms: number;
  close(outcome: PromptOutcome): void;
}

/** The questions that plugins have put to a person. They and their answers are held in memory alone, never on the disk. */
export class Prompts {
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #open = new Map<string, OpenPrompt>();

  constructor(store: Store, clock: Clock) {
    this.#store = store;
    this.#clock = clock;
  }

  list(): Omit<OpenPrompt, "close">[] {
    return Array.from(this.#open.values(), ({ close: _, ...open }) => open);
  }

  ask(run: Run, prompt: Prompt): Promise<PromptOutcome> {
    const { name: plugin, token: claimant_token } = run.claimant;
    const { prompt_id } = prompt;
    const key = compoundKey(plugin, prompt_id);
    if (JSON.stringify(prompt).length > LIMITS.recordBytes) throw pastLimit("recordBytes", "the prompt is too large");
    checkPromptType(prompt.prompt_type, "prompt.prompt_type");
    this.withdraw(plugin, prompt_id);
    if (this.list().filter((open) => open.plugin === plugin).length >= LIMITS.promptsPerPlugin) {
      throw refusal("quota_exceeded", `the plugin has ${LIMITS.promptsPerPlugin} prompts open already`, {
        limit: "promptsPerPlugin",
      });
    }
    return new Promise((resolve) => {
      const timeoutMs = Math.min(prompt.timeout_ms ?? DEFAULT_TIMEOUT_MS, LONGEST_TIMEOUT_MS);
      const close = (outcome: PromptOutcome): void => {
        for (const cancel of cancels) cancel();
        this.#open.delete(key);
        void this.#store.emit({ type: "prompt_closed", claimant_token, prompt_id, outcome: outcome.kind });
        if (outcome.kind === "answered") run.keepSecret(passwordsIn(outcome.response));
        resolve(outcome);
      };
      const cancels = [
        this.#clock.after(timeoutMs, () => close({ kind: "timed_out" })),
        run.atEnd(() => this.withdraw(plugin, prompt_id)),
      ];
      this.#open.set(key, { plugin, prompt, deadline_ms: this.#clock.now() + timeoutMs, close });
      void this.#store.emit({ type: "prompt_opened", claimant_token, prompt_id });
    });
  }

  withdraw(plugin: string, id: string): void {
    this.#open.get(compoundKey(plugin, id))?.close({ kind: "cancelled", by: "plugin" });
  }

  answer(plugin: string, id: string, response: PromptResponse, retain_for: Retention | undefined): void {
    const { prompt, close } = this.#find(plugin, id);
    checkResponse(prompt.prompt_type, response, "response");
    close({ kind: "answered", response, retain_for });
  }

  decline(plugin: string, id: string): void {
    this.#find(plugin, id).close({ kind: "cancelled", by: "consumer" });
  }

  #find(plugin: string, id: string): OpenPrompt {
    const open = this.#open.get(compoundKey(plugin, id));
    if (open) return open;
    throw refusal("prompt_not_found", `${quote(plugin)} has no prompt ${quote(id)} open`);
  }
}

function passwordsIn(response: PromptResponse): string[] {
  if (response.kind === "multi_field") return Object.values(response.fields).flatMap(passwordsIn);
  return response.kind === "password" ? [response.value] : response.kind === "external_redirect" ? [response.code] : [];
}
