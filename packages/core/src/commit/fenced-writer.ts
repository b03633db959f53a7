import { randomUUID } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { NotWrittenError, type StateStoreError } from '../errors';
import { sameHead, type RowWrite, type BackendClient } from '../versions/backend-client';
import { NO_HEAD, type Head } from '../versions/head';
import { housekeeping } from './pieces';

/** A write found another head, and so was certainly not applied. */
export class Refused extends Error {}

/**
 * One provider's claim on one store. Every write is conditional on the head that the owner last wrote,
 * so any other change of the head, above all another's claim, shuts out all its writes, even those already sent.
 */
export class FencedWriter {
  /** The last head that this owner knows it wrote. */
  head: Head = NO_HEAD;
  private readonly token = randomUUID();
  /** A write has failed, and may have landed or may yet. */
  private unsure = false;
  private dispossessed: (() => StateStoreError) | undefined;

  constructor(
    readonly client: BackendClient,
    /** The provider's. It ends the token for as long as no other provider has owned the store. */
    private readonly providerId: string,
  ) {}

  /** Whether there is no earlier owner elsewhere, which might wake up and has to find itself fenced. */
  get isOnlyProvider(): boolean {
    return this.owns && this.head.owner.endsWith(this.providerId);
  }

  get owns(): boolean {
    return this.head !== NO_HEAD && this.dispossessed === undefined;
  }

  /** Whether a write may yet land, or an unfinished commit has left rows. */
  get hasLooseEnds(): boolean {
    return this.unsure || this.head.staging !== undefined;
  }

  /** Becomes the owner, or confirms that it still is. If `check` throws for the present head, nobody is fenced. */
  async acquire<T>(check: (head: Head) => T | Promise<T>): Promise<T> {
    await this.settle();
    for (const deadline = performance.now() + this.client.timeoutMs; ;) {
      this.assertPossession();
      const head = await this.look();
      this.assertPossession();
      const result = await check(head);
      if ((this.owns && sameHead(head, this.head)) || (await this.claim(head))) return result;
      if (performance.now() > deadline) {
        throw this.client.error(
          'UNAVAILABLE',
          'Another writer kept changing it during the takeover. Stop that writer, or try again.',
        );
      }
    }
  }

  /** After a failed write, makes sure that it can no longer land, and learns whether it did. */
  async settle(): Promise<void> {
    // The head can change under a claim only once, when the write lands.
    for (let attempt = 0; this.unsure && this.owns; attempt++) {
      if (attempt > 2)
        throw this.client.error('UNAVAILABLE', 'The backend refuses every write. Check the backend, and try again.');
      const head = await this.look();
      // Whoever changed the owner has shut the write out already.
      if (this.dispossessed === undefined) await this.claim(head);
    }
  }

  /** Reads the head, and notes for good if it is no longer this owner's. */
  async look(): Promise<Head> {
    const head = await this.client.head();
    if (!this.owns || sameHead(head, this.head)) return head;
    if (head.sequence <= this.head.sequence) {
      const message = `The backend has lost acknowledged writes: it had version ${this.head.latest.version} and is back at ${head.latest.version}. Call release, then go on from a version that it has.`;
      this.dispossessed = () => this.client.error('VERSION_NOT_FOUND', message);
    } else if (head.owner !== this.head.owner) {
      this.dispossessed = () =>
        this.client.error(
          'FENCED',
          'Another provider has taken it over. Stop writing, or call release to take it back.',
        );
    }
    return head;
  }

  assertPossession(): void {
    if (this.dispossessed !== undefined) throw this.dispossessed();
  }

  /** Replaces the head. The rows of `write` are written with it, or before it if the backend cannot do both at once. */
  async advance(changes: Partial<Head>, write?: RowWrite): Promise<void> {
    const together = write !== undefined && this.client.backend.traits.atomic !== false;
    if (write !== undefined && !together) await this.put([write]);
    const next = { ...this.head, ...changes, sequence: this.head.sequence + 1 };
    await this.send(next, together ? write : housekeeping(next.generation));
  }

  /** Writes rows and leaves the head as it is. It starts no write after one has failed, and ends only when all have settled. */
  async put(writes: readonly RowWrite[]): Promise<void> {
    const waiting = writes.values();
    const failures: unknown[] = [];
    const drain = async () => {
      for (const write of waiting) {
        if (failures.length > 0) return;
        await this.send(this.head, write).catch((error: unknown) => failures.push(error));
      }
    };
    await Promise.all(Array.from({ length: this.client.backend.traits.maxConcurrentWrites ?? 1 }, drain));
    if (failures.length > 0) throw failures[0];
  }

  /** What to tell the user of a failure. Being fenced explains whatever else went wrong. */
  async explain(error: unknown): Promise<unknown> {
    if (!(error instanceof Refused)) return this.dispossessed?.() ?? error;
    await this.look();
    return (
      this.dispossessed?.() ??
      this.client.error('UNAVAILABLE', 'The backend refused a write, and nothing was committed. Open the store again.')
    );
  }

  private async send(next: Head, write: RowWrite): Promise<void> {
    try {
      if (!(await this.client.write(this.head, next, write))) throw new Refused();
      this.head = next;
    } catch (error) {
      this.unsure ||= !(error instanceof NotWrittenError);
      throw error;
    }
  }

  private async claim(head: Head): Promise<boolean> {
    const owner = head === NO_HEAD || head.owner.endsWith(this.providerId) ? this.token + this.providerId : this.token;
    const next = { ...head, owner, sequence: head.sequence + 1 };
    if (!(await this.client.write(head, next, housekeeping(head.generation)))) return false;
    this.head = next;
    this.unsure = false;
    return true;
  }
}
