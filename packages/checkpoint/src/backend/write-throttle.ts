import { sizeOfRows } from '@statekeep/core/for-checkpoint';
import type { TablePage } from '../log/log-folder';

/** For each byte that is written, a snapshot that has fallen behind reads this many. */
const LEAD = 2;

/**
 * A snapshot also meets the keys that are added ahead of it, so a fast writer could keep it going for ever, and with it
 * the provider's other snapshots. Once it has read more than the store can have held at its start, writes wait for its progress.
 */
export class WriteThrottle {
  private read = 0;
  private waiting: { goal: number; resolve: () => void }[] = [];

  constructor(private readonly mostAtStart: number) {}

  async *follow(pages: AsyncIterable<TablePage>): AsyncGenerator<TablePage> {
    for await (const page of pages) {
      yield page;
      this.advance(sizeOfRows(page.rows));
    }
  }

  admit(writtenBytes: number): Promise<void> | undefined {
    if (this.read <= this.mostAtStart) return undefined;
    return new Promise((resolve) => this.waiting.push({ goal: this.read + LEAD * writtenBytes, resolve }));
  }

  end(): void {
    this.advance(Infinity);
  }

  private advance(bytes: number): void {
    this.read += bytes;
    for (const { goal, resolve } of this.waiting) if (goal <= this.read) resolve();
    this.waiting = this.waiting.filter(({ goal }) => goal > this.read);
  }
}
