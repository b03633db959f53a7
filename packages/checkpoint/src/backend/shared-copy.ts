import { messageOf, StateStoreError } from '@statekeep/core';
import { ignore } from '@statekeep/core/for-checkpoint';
import type { WorkingCopy } from './working-copy';

/** The one working copy of all a provider's stores. It is opened when first needed, and replaced if it fails. */
export class SharedCopy {
  private opening: Promise<WorkingCopy> | undefined;
  private retiring: Promise<void> | undefined;
  private closed = false;
  /** Set while a copy is open. */
  current: WorkingCopy | undefined;

  constructor(private readonly open: () => Promise<WorkingCopy>) {}

  /** Runs `work`, and if the copy itself fails, once more on an empty one. Errors of the checkpoint pass through. */
  async use<T>(work: (copy: WorkingCopy) => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      const copy = await this.get();
      try {
        return await work(copy);
      } catch (cause) {
        if (cause instanceof StateStoreError) throw cause;
        this.retire(copy);
        if (attempt === 2) {
          throw new StateStoreError(
            'UNAVAILABLE',
            `The working copy failed: ${messageOf(cause)}. Check its disk. The checkpoint has lost nothing.`,
            { cause },
          );
        }
      }
    }
  }

  async close(written: boolean): Promise<void> {
    this.closed = true;
    await this.retiring;
    const copy = await this.opening?.catch(ignore);
    this.current = undefined;
    await copy?.close(written ? 'written' : 'read');
  }

  private get(): Promise<WorkingCopy> {
    if (this.closed)
      return Promise.reject(new StateStoreError('STORE_CLOSED', 'Its provider was closed. Create another.'));
    this.opening ??= Promise.resolve(this.retiring)
      .then(async () => (this.current = await this.open()))
      .catch((error: unknown) => {
        this.opening = undefined;
        throw error;
      });
    return this.opening;
  }

  private retire(copy: WorkingCopy): void {
    if (this.current !== copy) return;
    this.current = undefined;
    this.opening = undefined;
    this.retiring = copy.close('failed').catch(ignore);
  }
}
