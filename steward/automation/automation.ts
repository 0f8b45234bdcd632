import type { Settings } from "../config/settings.ts";
import type { Fabric } from "../fabric/fabric.ts";
import type { Dispatcher } from "../plugins/dispatcher.ts";
import type { PluginHandlers } from "../plugins/host.ts";
import type { Roster } from "../plugins/roster.ts";
import type { Authorize } from "../plugins/routing.ts";
import type { Run } from "../plugins/run.ts";
import type { Clock } from "../protocol/clock.ts";
import { refusal } from "../protocol/errors.ts";
import type { Log } from "../protocol/log.ts";
import { Actions, type Owner } from "./actions.ts";
import { Appointments } from "./appointments.ts";
import type { ClockJudge } from "./clock-trust.ts";
import { Prompts } from "./prompts.ts";
import { Reconciliation } from "./reconciliation.ts";
import { WakeAlarm } from "./wake-alarm.ts";
import { Watches } from "./watches.ts";

export interface AutomationParts {
  settings: Settings;
  clock: Clock;
  log: Log;
  fabric: Fabric;
  roster: Roster;
  dispatcher: Dispatcher;
  clockJudge: ClockJudge;
  authorizerFor(owner: Owner): Authorize;
}

/** The plugin's name, if its manifest has the capability. */
function declaring(capability: "appointments" | "watches", { plugin }: Run): string {
  if (plugin.manifest.capabilities[capability]) return plugin.name;
  throw refusal(`${capability}_capability_not_declared`, `the manifest lacks capabilities.${capability} = true`);
}

/** All that the steward does with no client asking at that moment. */
export class Automation {
  readonly appointments: Appointments;
  readonly watches: Watches;
  readonly prompts: Prompts;
  readonly reconciliation: Reconciliation;

  constructor({ settings, clock, log, fabric, roster, dispatcher, clockJudge, authorizerFor }: AutomationParts) {
    const { store } = fabric;
    const actions = new Actions(dispatcher, roster, log, authorizerFor);
    this.appointments = new Appointments({
      store,
      clock,
      clockJudge,
      actions,
      alarm: new WakeAlarm(settings.time_trust.wakealarm_path, clock, log),
    });
    this.watches = new Watches(fabric, clock, actions);
    this.prompts = new Prompts(store, clock);
    this.reconciliation = new Reconciliation({ fabric, dispatcher, clock, log }, roster);
  }

  readonly handlers = {
    request_user_interaction: async ({ prompt }, run) => ({ outcome: await this.prompts.ask(run, prompt) }),
    withdraw_user_interaction: ({ prompt_id }, run) => this.prompts.withdraw(run.plugin.name, prompt_id),
    create_appointment: async ({ spec, action }, run) => {
      const plugin = declaring("appointments", run);
      await this.appointments.create(plugin, spec, action, { plugin });
      return { appointment_id: spec.appointment_id };
    },
    cancel_appointment: ({ appointment_id }, run) =>
      this.appointments.cancel(declaring("appointments", run), appointment_id, run.plugin.name),
    create_watch: async ({ spec, action }, run) => {
      const plugin = declaring("watches", run);
      await this.watches.create(plugin, spec, action, { plugin });
      return { watch_id: spec.watch_id };
    },
    cancel_watch: ({ watch_id }, run) => this.watches.cancel(declaring("watches", run), watch_id, run.plugin.name),
  } satisfies Partial<PluginHandlers>;

  /** Call once the plugins are placed. */
  start(): void {
    this.watches.start();
    this.appointments.start();
    this.reconciliation.start();
  }

  stop(): Promise<void> {
    this.watches.stop();
    this.reconciliation.stop();
    return this.appointments.stop();
  }

  /** Cancels all that stands under a plugin's name. */
  async cancelAllOf(creator: string): Promise<void> {
    const own = <Entry extends { creator: string }>(entries: Entry[]) =>
      entries.filter((entry) => entry.creator === creator);
    await Promise.all([
      ...own(this.appointments.list()).map(({ spec }) =>
        this.appointments.cancel(creator, spec.appointment_id, "operator"),
      ),
      ...own(this.watches.list()).map(({ spec }) => this.watches.cancel(creator, spec.watch_id, "operator")),
    ]);
  }
}
