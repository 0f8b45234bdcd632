import { Action, AppointmentEntry, AppointmentSpec, WatchEntry, WatchSpec } from "./automation.ts";
import { count, flag, json, literal, longList, maybe, name, nullable, object, optional } from "./kit.ts";
import { op } from "./op.ts";
import { Prompt, PromptResponse, Retention } from "./prompts.ts";

const creator = { creator: name("A label that ids are grouped under. The action runs with the rights of the caller.") };
const appointment = { creator: name(), appointment_id: name() };
const watch = { creator: name(), watch_id: name() };
const prompt = { plugin: name(), prompt_id: name() };

/** The part of the table of ops for appointments, watches, prompts and reconciliation. */
export const AUTOMATION_OPS = {
  create_appointment: op(
    "Schedules a request. Another spec under the same id replaces it.",
    { ...creator, spec: AppointmentSpec, action: Action },
    { appointment_created: literal(true), ...appointment, next_fire_ms: nullable(count()) },
    "appointments_admin",
  ),
  cancel_appointment: op(
    "Cancels an appointment.",
    appointment,
    { appointment_cancelled: literal(true), ...appointment, cancelled: flag() },
    "appointments_admin",
  ),
  list_appointments: op(
    "Every appointment, with the latest ones that have ended.",
    {},
    { appointments: literal(true), entries: longList(AppointmentEntry) },
    "appointments_admin",
  ),
  project_appointment: op(
    "One appointment.",
    appointment,
    { appointment_projection: literal(true), ...appointment, entry: nullable(AppointmentEntry) },
    "appointments_admin",
  ),

  create_watch: op(
    "Sends a request when a condition is met. Another spec under the same id replaces it.",
    { ...creator, spec: WatchSpec, action: Action },
    { watch_created: literal(true), ...watch },
    "watches_admin",
  ),
  cancel_watch: op(
    "Cancels a watch.",
    watch,
    { watch_cancelled: literal(true), ...watch, cancelled: flag() },
    "watches_admin",
  ),
  list_watches: op(
    "Every watch, with the latest cancelled ones.",
    {},
    { watches: literal(true), entries: longList(WatchEntry) },
    "watches_admin",
  ),
  project_watch: op(
    "One watch.",
    watch,
    { watch_projection: literal(true), ...watch, entry: nullable(WatchEntry) },
    "watches_admin",
  ),

  list_user_interactions: op(
    "The open prompts, oldest first.",
    {},
    {
      user_interactions: literal(true),
      prompts: longList(object({ plugin: name(), prompt: Prompt, deadline_ms: count() })),
    },
    "user_interaction_responder",
  ),
  answer_user_interaction: op(
    "Answers a prompt. An answer that does not fit is refused, and the prompt stays open.",
    { ...prompt, response: PromptResponse, retain_for: maybe(Retention) },
    { answered: literal(true), ...prompt },
    "user_interaction_responder",
  ),
  cancel_user_interaction: op(
    "Declines a prompt.",
    prompt,
    { cancelled: literal(true), ...prompt },
    "user_interaction_responder",
  ),

  list_reconciliation_pairs: op(
    "The catalogue's pairs, with how far each has come.",
    {},
    {
      reconciliation_pairs: literal(true),
      pairs: longList(
        object({
          pair_id: name(),
          composer_shelf: name(),
          warden_shelf: name(),
          generation: count(),
          last_applied_at_ms: optional(count()),
        }),
      ),
    },
  ),
  project_reconciliation_pair: op(
    "A pair's last good state.",
    { pair: name() },
    { reconciliation_pair: literal(true), pair: name(), generation: count(), applied_state: json() },
  ),
  reconcile_pair_now: op(
    "Composes and applies with no debounce, and answers when that is over. A happening tells how it went.",
    { pair: name() },
    { reconcile_now: literal(true), pair: name() },
    "reconciliation_admin",
  ),
};
