/**
 * Calls that await their answers, by number. Not a `Map`: one that is added to and deleted from without end links each
 * of its old tables to the next, which keeps finished calls alive and makes every minor collection ten times as long.
 */
export class InFlight<Call> {
  size = 0;
  #calls: Record<number, Call> = Object.create(null);

  add(id: number, call: Call): void {
    this.#calls[id] = call;
    this.size++;
  }

  take(id: number): Call | undefined {
    const call = this.#calls[id];
    if (call === undefined) return undefined;
    delete this.#calls[id];
    this.size--;
    return call;
  }

  takeAll(): Call[] {
    const calls = Object.values(this.#calls);
    this.#calls = Object.create(null);
    this.size = 0;
    return calls;
  }
}
