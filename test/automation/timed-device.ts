import assert from "node:assert/strict";
import { mergePatch } from "../../steward/protocol/json.ts";
import { Device } from "../support/device.ts";
import { fromBase64 } from "../support/frames.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { currentSeq } from "../support/streams.ts";
import { eventually } from "../support/wait.ts";

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
export const ADMIN = ["appointments_admin", "watches_admin"];
export const AUTOMATING = { capabilities: { appointments: true, watches: true, admin: true } };

/** A time in UTC, such as `2030-01-01T07:00`. */
export const utc = (text) => Date.parse(`${text}Z`);
export const shown = (ms) => new Date(ms).toISOString().slice(0, 16);
export const note = (payload, target = { target_shelf: "test.a" }) => ({ ...target, request_type: "note", payload });

/** The daemon's own chores would tick a million times in a year. */
const NO_CHORES = {
  plugins: { health_interval_ms: 1e12 },
  happenings: { janitor_interval_secs: 1e9 },
  time_trust: { poll_interval_secs: 1e9 },
};

/** A daemon on a manual clock, with a plugin on `test.a`. Each entry's action is a `note` that holds its id. */
export class TimedDevice {
  /** What the kernel would say of the clock. */
  synchronised = false;
  #seq = 0;
  #bootSeq = 0;

  static async start(t, at, { settings = {}, catalogue, prepare } = {}) {
    const timed = new TimedDevice();
    timed.device = new Device(t, { catalogue, settings: mergePatch(NO_CHORES, settings) });
    timed.plugin = await timed.device.cast("a", AUTOMATING);
    await prepare?.(timed);
    await timed.boot(at);
    return timed;
  }

  /** Stops the daemon if it runs, and starts it at that time. */
  async boot(at) {
    await this.device.stop();
    this.clock = new ManualClock(utc(at));
    await this.device.embed(this.clock, { isClockSynchronised: () => this.synchronised });
    this.client = await this.device.raw(...ADMIN);
    this.#bootSeq = this.#seq;
    this.listener = await this.device.listen({ since: this.#bootSeq });
    await this.advance(0);
  }

  /** A change that changes nothing is answered once all before it is on the disk. */
  #committed() {
    return this.client.call("cancel_watch", { creator: "nobody", watch_id: "none" });
  }

  /** Waits for what is staged, and for the answers to the requests that follow from it. */
  #settle = async () => {
    await this.#committed();
    await this.client.call("request", { shelf: "test.a", request_type: "echo" });
  };

  /** Lets time pass, and waits until nothing more happens. */
  async advance(ms) {
    await this.clock.advance(ms, this.#settle);
    for (let before = -1; before !== this.#seq; ) {
      before = this.#seq;
      await this.#settle();
      await this.clock.advance(0, this.#settle);
      await this.#committed();
      this.#seq = await currentSeq(this.client);
    }
    await eventually("the stream", () => (this.listener.pushed.at(-1)?.seq ?? this.#bootSeq) >= this.#seq);
  }

  until(at) {
    return this.advance(utc(at) - this.clock.now());
  }

  /** Sets the clock, and lets a second pass: with `poll_interval_secs = 1` the daemon has then noticed. */
  setClock(at) {
    this.clock.jumpTo(utc(at));
    return this.advance(SECOND);
  }

  async #create(op, spec, action) {
    const answer = await this.client.call(op, { creator: "ui", spec, action });
    assert.equal(answer.error, undefined);
    return answer;
  }

  appoint(appointment_id, spec, action = note(appointment_id)) {
    return this.#create("create_appointment", { appointment_id, zone: { kind: "utc" }, ...spec }, action);
  }

  watch(watch_id, condition, trigger = undefined, action = note(watch_id)) {
    return this.#create("create_watch", { watch_id, condition, trigger }, action);
  }

  async appointment(appointment_id, creator = "ui") {
    return (await this.client.call("project_appointment", { creator, appointment_id })).entry;
  }

  async watchEntry(watch_id, creator = "ui") {
    return (await this.client.call("project_watch", { creator, watch_id })).entry;
  }

  /** How often the plugin has been sent that note, in every run. */
  count(id) {
    return notesTo(this.plugin).filter((payload) => payload === id).length;
  }

  /** The happenings of a type since this boot: all, or those about one entry. */
  told(type, id) {
    const all = this.listener.happenings(type);
    return id === undefined ? all : all.filter((each) => (each.appointment_id ?? each.watch_id) === id);
  }

  firedAt(id) {
    return this.told("appointment_fired", id).map(({ fired_at_ms }) => shown(fired_at_ms));
  }

  missed(id) {
    return this.told("appointment_missed", id).map((each) => `${shown(each.scheduled_for_ms)} ${each.reason}`);
  }
}

export const notesTo = (plugin) =>
  plugin.calls("handle_request").flatMap((call) => (call.request_type === "note" ? [fromBase64(call.payload)] : []));

export const daily = (time, more) => ({ time, recurrence: { kind: "daily" }, ...more });
export const once = (at, more) => ({ recurrence: { kind: "one_shot", fire_at_ms: utc(at) }, ...more });
export const periodic = (interval_ms, more) => ({ recurrence: { kind: "periodic", interval_ms }, ...more });
export const cron = (expr, more) => ({ recurrence: { kind: "cron", expr }, ...more });
export const inZone = (zone) => ({ zone: { kind: "anchored", zone } });
export const DROP = { miss_policy: { kind: "drop" } };
export const CATCHUP = { miss_policy: { kind: "catchup" } };

export const onState = (canonical_id, predicate, more) => ({ kind: "subject_state", canonical_id, predicate, ...more });
export const onHappening = (...variants) => ({ kind: "happening_match", filter: { variants } });
export const composite = (op, ...terms) => ({ kind: "composite", op, terms });
export const is = (field, value) => ({ kind: "equals", field, value });
export const matching = (pattern) => ({ kind: "regex", field: "text", pattern });
