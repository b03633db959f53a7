/** Runs tasks one at a time, in the order of the calls. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(task: () => T | Promise<T>): Promise<T> {
    const result = this.last.then(task);
    this.last = result.then(ignore, ignore);
    return result;
  }

  /** Resolves when the tasks queued so far have ended, however they did. */
  async idle(): Promise<void> {
    await this.last;
  }
}

export function ignore(): void {
  // The outcome is reported elsewhere, or changes nothing.
}
