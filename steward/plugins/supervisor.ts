import { recordLost } from "../fabric/custodies.ts";
import type { Claimant } from "../fabric/fabric.ts";
import type { Cancel } from "../protocol/clock.ts";
import { messageOf, refusal } from "../protocol/errors.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { Health, PluginReport } from "../protocol/schemas/shared.ts";
import type { PluginState } from "../protocol/vocabulary.ts";
import { Refusal } from "../trust/refusal.ts";
import type { Admitted } from "./admission.ts";
import { watchHealth } from "./health.ts";
import type { Host } from "./host.ts";
import { OutputLog } from "./output-log.ts";
import { type CarriedState, type Ending, type Inheritance, Run } from "./run.ts";

const HOUR_MS = 3_600_000;
const LONGEST_BACKOFF_MS = 60_000;
const DEFAULT_RESTART_BUDGET = 5;

/** A replacement that did not come up. With `rolledBack`, the version before it runs. */
export interface Setback {
  stage: "prepare" | "load";
  cause: Ending;
  rolledBack: boolean;
}

/** Keeps one placed plugin running: restarts it with back-off within its budget, then parks it with its last error. */
export class Supervisor {
  plugin: Admitted;
  claimant: Claimant;
  state: PluginState = "starting";
  /** Set when the plugin was parked for something that no restart would mend. */
  refusal: Refusal | undefined;
  readonly #host: Host;
  readonly #onChange: (supervisor: Supervisor) => void;
  readonly #output: OutputLog;
  readonly #waiters = new Set<() => void>();
  #run: Run | undefined;
  /** What a replacement that is under way would go back to. */
  #fallback: Admitted | undefined;
  /** Counts the orders to stop or replace, so that an attempt that one of them overtook decides nothing. */
  #orders = 0;
  #health: { health?: Health; health_detail?: string } = {};
  #lastError: string | undefined;
  #restarts = 0;
  #recentRestarts: number[] = [];
  #restartDue = 0;
  #cancelRestart: Cancel | undefined;

  constructor(plugin: Admitted, slot: string, host: Host, onChange: (supervisor: Supervisor) => void) {
    const { name, shelf, shape } = plugin;
    this.plugin = plugin;
    this.claimant = { name, token: host.fabric.tokenOf(name), shelf: shelf.address, slot, shape };
    this.#host = host;
    this.#onChange = onChange;
    this.#output = new OutputLog(name, host.log, host.clock);
  }

  /** The run that takes calls now, if there is one. */
  get current(): Run | undefined {
    return this.state === "running" && this.#run?.isUp ? this.#run : undefined;
  }

  /** The bundles whose verified copies must stay. */
  get bundlesInUse(): Admitted[] {
    return [this.plugin, this.#run?.launchedAs, this.#fallback].flatMap((bundle) => bundle ?? []);
  }

  get report(): Partial<PluginReport> {
    const state = this.refusal ? "refused" : this.state;
    return {
      state,
      pid: this.#run?.pid,
      ...this.#health,
      restarts: this.#restarts,
      last_error: this.#lastError,
      refusal: this.refusal?.toJSON(),
    };
  }

  /** Resolves when this attempt has loaded or failed. */
  async start(): Promise<void> {
    const order = this.#orders;
    const ending = await this.#attempt();
    if (ending && order === this.#orders) this.#decide(ending);
  }

  async stop(): Promise<void> {
    this.#enter("stopped");
    await this.#endRun();
    this.#output.flush();
  }

  /**
   * Switches to `next`. Calls in flight are answered first, and new ones wait within their budgets. The old process is
   * gone before the new one starts, since both may need the same device. `between` runs while neither is there.
   */
  async replace(
    next: Admitted,
    steps: { carry?(run: Run): Promise<CarriedState>; between?(): Promise<void> } = {},
  ): Promise<Setback | undefined> {
    const [old, previous] = [this.current, this.plugin];
    let carried: CarriedState;
    this.#enter("restarting");
    try {
      await old?.link.drained(this.#host.settings.plugins.stop_timeout_ms);
      carried = old && (await steps.carry?.(old));
    } catch (error) {
      if (old?.isUp) this.#enter("running");
      return { stage: "prepare", cause: messageOf(error), rolledBack: this.current !== undefined };
    }
    const order = this.#orders + 1;
    const isOvertaken = () => order !== this.#orders || this.state === "stopped";
    await this.#endRun();
    const failure = await steps.between?.().catch(messageOf);
    if (isOvertaken()) return { stage: "load", cause: "was stopped", rolledBack: false };

    [this.refusal, this.#lastError, this.#recentRestarts] = [undefined, undefined, []];
    this.#fallback = previous;
    this.#adopt(next);
    const cause = await this.#attempt({ state: carried });
    this.#fallback = undefined;
    if (!cause) return failure ? { stage: "prepare", cause: failure, rolledBack: true } : undefined;
    if (old) this.#adopt(previous);
    // With the configuration that it ran on, since the new one may be what failed.
    const ending = old && !isOvertaken() ? await this.#attempt({ state: carried, config: old.config }) : cause;
    if (ending && !isOvertaken()) this.#decide(ending);
    return { stage: "load", cause, rolledBack: !ending };
  }

  /** Gives the running plugin another manifest. */
  amend(next: Admitted): void {
    this.plugin = next;
    if (this.#run) this.#run.plugin = next;
  }

  /** For the steward's own work, which can wait as long as a plugin may take to start. */
  async whenStarted(): Promise<Run> {
    return this.current ?? this.whenUp(this.#host.settings.plugins.start_timeout_ms);
  }

  /** Waits for a plugin that is on its way up, so that a restart within the caller's budget costs it only time. */
  whenUp(budgetMs: number): Promise<Run> {
    const { clock } = this.#host;
    const deadline = clock.elapsed() + budgetMs;
    return new Promise((resolve, reject) => {
      if (this.#waiters.size >= LIMITS.callsPerPlugin)
        throw pastLimit("callsPerPlugin", `too many calls wait for ${this.claimant.shelf}`);
      const settle = (): void => {
        cancel();
        this.#waiters.delete(look);
        const run = this.current;
        if (run) resolve(run);
        else
          reject(
            refusal("plugin_down", `the plugin on ${this.claimant.shelf} is ${this.state}`, { state: this.state }),
          );
      };
      const look = (): void => {
        if (this.current || this.state === "parked" || this.state === "stopped" || this.#restartDue > deadline)
          settle();
      };
      const cancel = clock.after(budgetMs, settle);
      this.#waiters.add(look);
      look();
    });
  }

  #adopt(plugin: Admitted): void {
    this.plugin = plugin;
    this.claimant = { ...this.claimant, shape: plugin.shape };
  }

  /** Gives why the plugin did not come up, or nothing once it runs. */
  async #attempt(inherited?: Inheritance): Promise<Ending | undefined> {
    const order = this.#orders;
    const run = new Run(this.plugin, this.claimant, this.#host, this.#output, inherited);
    this.#run = run;
    run.atEnd(() => this.#wentDown());
    if (!(await run.loaded) || !run.isUp) return run.ended;
    void run.ended.then((ending) => order === this.#orders && this.#decide(ending));
    this.#host.fabric.running.add(this.plugin.name);
    this.#enter("running");
    watchHealth(run, (health, detail) => this.#noteHealth(health, detail));
    return undefined;
  }

  async #endRun(): Promise<void> {
    const run = this.#run;
    this.#orders++;
    this.#cancelRestart?.();
    this.#restartDue = 0;
    await run?.stop();
    if (this.#run === run) this.#run = undefined;
  }

  #wentDown(): void {
    const { fabric } = this.#host;
    const { name } = this.plugin;
    this.#health = {};
    fabric.running.delete(name);
    void fabric.store.writeUnattended((tx) =>
      recordLost(fabric, tx, fabric.pending.custodies.find("plugin", name), "the warden stopped"),
    );
    this.#onChange(this);
  }

  #decide(ending: Ending): void {
    const { clock, log, settings } = this.#host;
    const { restart_on_crash = true, restart_budget = DEFAULT_RESTART_BUDGET } = this.plugin.manifest.lifecycle;
    const plugin = this.plugin.name;
    this.#run = undefined;
    if (ending instanceof Refusal) {
      this.refusal = ending;
      this.#enter("parked");
      return;
    }
    this.#lastError = ending;
    const now = clock.elapsed();
    this.#recentRestarts = this.#recentRestarts.filter((at) => now - at < HOUR_MS);
    if (!restart_on_crash || this.#recentRestarts.length >= restart_budget) {
      log.error({ plugin, cause: ending, restarts: this.#recentRestarts.length }, "the plugin failed, and is parked");
      this.#enter("parked");
      return;
    }
    const waitMs = Math.min(settings.plugins.restart_backoff_ms * 2 ** this.#recentRestarts.length, LONGEST_BACKOFF_MS);
    log.warn({ plugin, cause: ending, wait_ms: waitMs }, "the plugin failed, and will be restarted");
    this.#recentRestarts.push(now);
    this.#restartDue = now + waitMs;
    this.#cancelRestart = clock.after(waitMs, () => {
      this.#restarts++;
      void this.start();
    });
    this.#enter("restarting");
  }

  #enter(state: PluginState): void {
    const { token: claimant_token, shelf, slot } = this.claimant;
    if (state === this.state || this.state === "stopped") {
      for (const look of this.#waiters) look();
      return;
    }
    this.state = state;
    this.#host.log.info({ plugin: this.plugin.name, shelf, slot }, `the plugin is ${state}`);
    void this.#host.fabric.store.emit({ type: "plugin_state_changed", claimant_token, shelf, slot, state });
    for (const look of this.#waiters) look();
    this.#onChange(this);
  }

  #noteHealth(health: Health, detail: string | undefined): void {
    if (health !== (this.#health.health ?? "healthy")) {
      this.#host.log.warn({ plugin: this.plugin.name, detail }, `the plugin is ${health}`);
      void this.#host.fabric.store.emit({
        type: "plugin_health_changed",
        claimant_token: this.claimant.token,
        shelf: this.claimant.shelf,
        health,
      });
    }
    this.#health = { health, health_detail: detail };
  }
}
