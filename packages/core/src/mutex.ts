/** Runs tasks one at a time, in the order of the calls. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve();
  private tasks = 0;

  /**
   * If other tasks are ahead, `wait` is given the turn. When it rejects, the task is left out.
   * Only the caller subscribes to the task's promise, which lets an async stack trace run through.
   */
  async run<T>(task: () => T | Promise<T>, wait?: (turn: Promise<unknown>) => Promise<unknown>): Promise<T> {
    const turn = this.last;
    let pass!: (turn: Promise<unknown>) => void;
    this.last = new Promise((resolve) => (pass = resolve));
    try {
      await (this.tasks++ > 0 && wait !== undefined ? wait(turn) : turn);
      return await task();
    } finally {
      this.tasks--;
      pass(turn);
    }
  }

  /** Resolves when the tasks queued so far have ended, however they did. */
  async idle(): Promise<void> {
    await this.last;
  }
}

export function ignore(): void {
  // The outcome is reported elsewhere, or changes nothing.
}
