interface Waiter {
  readonly start: () => void;
  next?: Waiter;
}

/** Runs a bounded number of tasks at a time, and starts them in the order of the calls. */
export class Semaphore {
  private first: Waiter | undefined;
  private last: Waiter | undefined;

  constructor(private free: number) {}

  async run<T>(task: () => Promise<T>): Promise<T> {
    if (this.free > 0) this.free--;
    else await this.place();
    try {
      return await task();
    } finally {
      const { first } = this;
      this.first = first?.next;
      if (first === undefined) this.free++;
      else first.start();
    }
  }

  private place(): Promise<void> {
    return new Promise((start) => {
      const waiter = { start };
      if (this.first === undefined || this.last === undefined) this.first = waiter;
      else this.last.next = waiter;
      this.last = waiter;
    });
  }
}
