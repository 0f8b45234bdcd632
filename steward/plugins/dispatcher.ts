import { dropCustody, findCustody } from "../fabric/custodies.ts";
import type { Fabric } from "../fabric/fabric.ts";
import { instanceIdOf } from "../fabric/instances.ts";
import type { CustodyRow } from "../fabric/tables.ts";
import type { Clock } from "../protocol/clock.ts";
import { refusal } from "../protocol/errors.ts";
import { isObject } from "../protocol/json.ts";
import { checkBase64, readablePayload } from "../protocol/payload.ts";
import type { Handle } from "../protocol/schemas/shared.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import { handoverBudgetOf, type WardenTerms } from "./custody-desk.ts";
import type { Roster } from "./roster.ts";
import { type Authorize, route, type Target } from "./routing.ts";
import type { Supervisor } from "./supervisor.ts";

const requestTypesOf = ({ plugin }: Supervisor): string[] =>
  plugin.manifest.capabilities.respondent?.request_types ?? [];

/** Takes requests and custody ops to the right plugin, past the ACL and the shelf's shape. Payloads are base64. */
export class Dispatcher {
  readonly #fabric: Fabric;
  readonly #roster: Roster;
  readonly #clock: Clock;

  constructor(fabric: Fabric, roster: Roster, clock: Clock) {
    this.#fabric = fabric;
    this.#roster = roster;
    this.#clock = clock;
  }

  /** A `patient` request waits for a plugin that is starting, and then has its whole budget. */
  async request(
    target: Target & { instance_id?: string | null },
    request_type: string,
    payload: string,
    authorize: Authorize,
    manner?: "patient",
  ): Promise<string> {
    const { candidates, subject } = route(this.#fabric, this.#roster, target, authorize);
    const supervisor = candidates.find((candidate) => requestTypesOf(candidate).includes(request_type));
    if (!supervisor) {
      const hint = didYouMean(request_type, candidates.flatMap(requestTypesOf));
      throw refusal("unsupported_request_type", `no plugin there serves the request ${quote(request_type)}${hint}`);
    }
    const { name, shelf, shape } = supervisor.claimant;
    if (subject) authorize(shelf);
    shape.checkPayload("request", request_type, payload);

    let budgetMs = supervisor.plugin.manifest.capabilities.respondent?.response_budget_ms ?? 0;
    let run = manner ? await supervisor.whenStarted() : supervisor.current;
    if (!run) {
      const deadline = this.#clock.elapsed() + budgetMs;
      run = await supervisor.whenUp(budgetMs);
      budgetMs = Math.max(1, Math.round(deadline - this.#clock.elapsed()));
    }
    const instance_id = target.instance_id ?? (subject && instanceIdOf(subject, name));
    const answer = await run.link.call(
      "handle_request",
      { request_type, payload, deadline_ms: budgetMs, instance_id, subject: subject?.id },
      budgetMs,
    );
    shape.checkPayload("answer", request_type, checkBase64(answer.payload, "the plugin's answer"));
    if (request_type === "flight_mode.set") await this.#noteFlightMode(shelf, payload);
    return answer.payload;
  }

  async #noteFlightMode(shelf: string, payload: string): Promise<void> {
    const [rack, rack_class = ""] = shelf.split(".");
    const { payload: order } = { payload: undefined, ...readablePayload(payload) };
    if (rack === "flight_mode" && isObject(order) && typeof order.on === "boolean")
      await this.#fabric.store.emit({ type: "flight_mode_changed", rack_class, on: order.on });
  }

  async takeCustody(
    target: Target,
    custodyType: string,
    payload: string,
    authorize: Authorize,
  ): Promise<{ shelf: string; slot: string; handle: Handle }> {
    const { supervisor, terms, subjectId } = this.findWarden(target, undefined, authorize);
    const { shelf, slot, shape } = supervisor.claimant;
    shape.checkPayload("custody", custodyType, payload);
    const run = supervisor.current ?? (await supervisor.whenUp(handoverBudgetOf(terms)));
    return { shelf, slot, handle: await run.custodies.take(custodyType, payload, subjectId) };
  }

  /** Gives the warden's shelf. */
  async correct(target: Target, handle: Handle, verb: string, payload: string, authorize: Authorize): Promise<string> {
    const { supervisor, terms, custody } = this.findWarden(target, handle, authorize);
    const { shelf, shape } = supervisor.claimant;
    const verbs = terms.course_correct_verbs;
    if (verbs && !verbs.includes(verb))
      throw refusal(
        "unsupported_verb",
        `the warden on ${shelf} has no correction ${quote(verb)}${didYouMean(verb, verbs)}`,
      );
    shape.checkPayload("correction", verb, payload);
    if (custody?.lost)
      throw refusal("custody_lost", `the warden on ${shelf} stopped while it held ${quote(handle.id)}`);
    const run = supervisor.current ?? (await supervisor.whenUp(terms.course_correction_budget_ms));
    await run.custodies.correct(custody?.handle ?? handle, verb, payload);
    return shelf;
  }

  /** Gives the warden's shelf. */
  async release(target: Target, handle: Handle, authorize: Authorize): Promise<string> {
    const lost = this.#findLost(target, handle);
    if (lost) return this.#releaseLost(lost, authorize);
    const { supervisor, terms, custody } = this.findWarden(target, handle, authorize);
    if (custody?.lost) return this.#releaseLost(custody, authorize);
    const run = supervisor.current ?? (await supervisor.whenUp(handoverBudgetOf(terms)));
    await run.custodies.release(custody?.handle ?? handle);
    return supervisor.claimant.shelf;
  }

  /** The warden that the ledger has for the handle. As in evo, one that the ledger lacks goes to the first warden. */
  findWarden(
    target: Target,
    handle: Handle | undefined,
    authorize: Authorize,
  ): { supervisor: Supervisor; terms: WardenTerms; custody?: CustodyRow; subjectId?: string } {
    const { candidates, subject } = route(this.#fabric, this.#roster, target, authorize);
    const wardens = candidates.flatMap((supervisor) => {
      const terms = supervisor.plugin.manifest.capabilities.warden;
      return terms
        ? { supervisor, terms, custody: handle && findCustody(this.#fabric.pending, supervisor.plugin.name, handle.id) }
        : [];
    });
    const chosen =
      wardens.find(({ custody }) => custody && handle && isSameHandle(custody.handle, handle)) ??
      wardens.find(({ custody }) => custody) ??
      wardens[0];
    if (!chosen) throw refusal("shelf_not_warden", "no plugin there is a warden");
    if (subject) authorize(chosen.supervisor.claimant.shelf);
    return { ...chosen, subjectId: subject?.id };
  }

  /** A lost custody needs no warden to be released, and its warden may be gone for good. */
  #findLost({ shelf, slot }: Target, handle: Handle): CustodyRow | undefined {
    for (const custody of this.#fabric.pending.custodies.all()) {
      if (
        custody.lost &&
        custody.shelf === shelf &&
        custody.slot === (slot ?? custody.slot) &&
        isSameHandle(custody.handle, handle)
      )
        return custody;
    }
    return undefined;
  }

  async #releaseLost(custody: CustodyRow, authorize: Authorize): Promise<string> {
    authorize(custody.shelf);
    await this.#fabric.store.write((tx) => dropCustody(this.#fabric, tx, custody));
    return custody.shelf;
  }
}

/** Two wardens on one shelf may hand out the same id. The fast path gives the time in milliseconds. */
const isSameHandle = (a: Handle, b: Handle): boolean =>
  a.id === b.id &&
  a.started_at.secs_since_epoch === b.started_at.secs_since_epoch &&
  Math.floor(a.started_at.nanos_since_epoch / 1e6) === Math.floor(b.started_at.nanos_since_epoch / 1e6);
