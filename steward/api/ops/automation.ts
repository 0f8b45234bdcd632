import type { Handlers } from "../call.ts";

/** What evo's happenings call any client. */
const CLIENT = "operator";

export const automationOps = {
  async create_appointment({ creator, spec, action }, { services, identity }) {
    const next = await services.automation.appointments.create(creator, spec, action, identity);
    return { appointment_created: true, creator, appointment_id: spec.appointment_id, next_fire_ms: next ?? null };
  },
  async cancel_appointment({ creator, appointment_id }, { services }) {
    return {
      appointment_cancelled: true,
      creator,
      appointment_id,
      cancelled: await services.automation.appointments.cancel(creator, appointment_id, CLIENT),
    };
  },
  list_appointments: (_, { services }) => ({ appointments: true, entries: services.automation.appointments.list() }),
  project_appointment: ({ creator, appointment_id }, { services }) => ({
    appointment_projection: true,
    creator,
    appointment_id,
    entry: services.automation.appointments.find(creator, appointment_id) ?? null,
  }),

  async create_watch({ creator, spec, action }, { services, identity }) {
    await services.automation.watches.create(creator, spec, action, identity);
    return { watch_created: true, creator, watch_id: spec.watch_id };
  },
  async cancel_watch({ creator, watch_id }, { services }) {
    return {
      watch_cancelled: true,
      creator,
      watch_id,
      cancelled: await services.automation.watches.cancel(creator, watch_id, CLIENT),
    };
  },
  list_watches: (_, { services }) => ({ watches: true, entries: services.automation.watches.list() }),
  project_watch: ({ creator, watch_id }, { services }) => ({
    watch_projection: true,
    creator,
    watch_id,
    entry: services.automation.watches.find(creator, watch_id) ?? null,
  }),

  list_user_interactions: (_, { services }) => ({
    user_interactions: true,
    prompts: services.automation.prompts.list(),
  }),
  answer_user_interaction({ plugin, prompt_id, response, retain_for }, { services }) {
    services.automation.prompts.answer(plugin, prompt_id, response, retain_for ?? undefined);
    return { answered: true, plugin, prompt_id };
  },
  cancel_user_interaction({ plugin, prompt_id }, { services }) {
    services.automation.prompts.decline(plugin, prompt_id);
    return { cancelled: true, plugin, prompt_id };
  },

  list_reconciliation_pairs: (_, { services: { fabric, automation } }) => ({
    reconciliation_pairs: true,
    pairs: fabric.catalogue.pairs.map(({ id, composer_shelf, warden_shelf }) => {
      const { generation = 0, at } = automation.reconciliation.lastGoodOf(id) ?? {};
      return { pair_id: id, composer_shelf, warden_shelf, generation, last_applied_at_ms: at };
    }),
  }),
  project_reconciliation_pair({ pair }, { services: { automation } }) {
    const { reconciliation } = automation;
    const { generation = 0, state = null } = reconciliation.lastGoodOf(reconciliation.get(pair).pair.id) ?? {};
    return { reconciliation_pair: true, pair, generation, applied_state: state };
  },
  async reconcile_pair_now({ pair }, { services }) {
    await services.automation.reconciliation.get(pair).runNow();
    return { reconcile_now: true, pair };
  },
} satisfies Partial<Handlers>;
