import { setTimeout } from 'node:timers/promises';
import { ignore } from '@statekeep/core/for-checkpoint';
import type { LogFolder } from './log-folder';

/** A fenced owner loses once. Only a takeover keeps trying. */
const LOSSES_BEFORE_ASKING = 3;
const LOOK_EVERY_RECORDS = 32;
const PAUSE_MS = 100;
const MAX_PAUSES = 50;

/**
 * A new owner has to win the race for one number, which it may never do against a faster writer that never rests.
 * So it leaves an empty file that asks for a pause. Nothing depends on that file but progress.
 */
export class TakeoverRequest {
  private readonly request: string;
  private losses = 0;

  constructor(private readonly folder: LogFolder) {
    this.request = `${folder.path}/takeover`;
  }

  /** Now and then looks for a request, and if there is one waits a while for it to be withdrawn. */
  async before(number: number): Promise<void> {
    if (this.losses > 0 || number % LOOK_EVERY_RECORDS !== 0) return;
    const { files } = this.folder;
    for (let pauses = 0; (await files.size(this.request).catch(ignore)) !== undefined; pauses++) {
      if (pauses === MAX_PAUSES) return files.remove(this.request).catch(ignore);
      await setTimeout(PAUSE_MS);
    }
  }

  async lost(): Promise<void> {
    if (++this.losses % LOSSES_BEFORE_ASKING === 0)
      await this.folder.files.create(this.request, new Uint8Array()).catch(ignore);
  }

  async won(): Promise<void> {
    if (this.losses >= LOSSES_BEFORE_ASKING) await this.folder.files.remove(this.request).catch(ignore);
    this.losses = 0;
  }
}
