/** A clock that moves only when it is told to. */
export class ManualClock {
  #wall;
  #elapsed = 0;
  #timers = new Set();

  constructor(start = "2030-01-01T00:00:00Z") {
    this.#wall = new Date(start).getTime();
  }

  now = () => this.#wall;
  elapsed = () => this.#elapsed;
  after = (ms, callback) => {
    const timer = { due: this.#elapsed + ms, callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  };

  /** Sets the wall clock, as NTP or an operator would. No time passes. */
  jumpTo(instant) {
    this.#wall = new Date(instant).getTime();
  }

  /** Lets time pass, firing timers in order. `settle` is awaited after each. */
  async advance(ms, settle = () => {}) {
    const end = this.#elapsed + ms;
    for (let timer = this.#first(end); timer; timer = this.#first(end)) {
      this.#timers.delete(timer);
      this.#moveTo(Math.max(timer.due, this.#elapsed));
      timer.callback();
      await settle();
    }
    this.#moveTo(end);
  }

  #first(end) {
    let first = null;
    for (const timer of this.#timers) if (timer.due <= end && (!first || timer.due < first.due)) first = timer;
    return first;
  }

  #moveTo(elapsed) {
    this.#wall += elapsed - this.#elapsed;
    this.#elapsed = elapsed;
  }
}
