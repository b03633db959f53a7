/** A group is sent once this many turns of the microtask queue have added nothing to it. */
const QUIET_TURNS = 4;

/** Gathers the items that callers add in the same tick, so that they share one request. It uses no timer, so fake ones do not stall it. */
export class Coalescer<T, R> {
  private open: { items: T[]; result: Promise<R> } | undefined;

  constructor(private readonly send: (items: readonly T[]) => Promise<R>) {}

  /** The result is the whole group's, and `index` is the item's place in it. */
  add(item: T): { result: Promise<R>; index: number } {
    if (this.open === undefined) {
      const items: T[] = [];
      this.open = { items, result: this.sendWhenQuiet(items) };
    }
    return { result: this.open.result, index: this.open.items.push(item) - 1 };
  }

  private async sendWhenQuiet(items: readonly T[]): Promise<R> {
    for (let quiet = 0, size = 0; quiet < QUIET_TURNS; size = items.length) {
      await Promise.resolve();
      quiet = items.length === size ? quiet + 1 : 0;
    }
    this.open = undefined;
    return this.send(items);
  }
}
