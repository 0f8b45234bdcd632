/** Runs jobs one after another, whether or not those before failed. */
export class Serial {
  #last: Promise<unknown> = Promise.resolve();

  run<Result>(job: () => Promise<Result>): Promise<Result> {
    const result = this.#last.then(job);
    this.#last = result.catch(() => {});
    return result;
  }

  /** Resolves when every job given so far is over. */
  async idle(): Promise<void> {
    await this.#last;
  }
}
