/** What a query has opened, to be closed in reverse order. Node 20 has no `AsyncDisposableStack`. */
export class Resources {
  private readonly closers: (() => unknown)[] = [];

  add(close: () => unknown): void {
    this.closers.push(close);
  }

  /** Closes everything, and then throws the first failure. */
  async close(): Promise<void> {
    const failures: unknown[] = [];
    for (const close of this.closers.splice(0).reverse()) {
      try {
        await close();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  }

  /** Closes everything after a failure, which matters more than any that closing adds. */
  async abandon(failure: unknown): Promise<never> {
    await this.close().catch(() => undefined);
    throw failure;
  }
}
