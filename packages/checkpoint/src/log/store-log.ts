import { randomUUID } from 'node:crypto';
import { NotWrittenError, StateStoreError, type Bytes, type Write } from '@statekeep/core';
import { Mutex } from '@statekeep/core/for-checkpoint';
import { eraseLog, mayFollow, refuseStrayEnd } from './erasure';
import { START, type Delta, type LogFolder, type LogPosition } from './log-folder';
import { TakeoverRequest } from './takeover-request';

/** Follows the end of a store's numbered log, and makes a backend's conditional write into an append of one delta. */
export class StoreLog {
  private position: LogPosition | undefined;
  /** What this process has appended and the working copy has yet to take. */
  readonly unapplied: Delta[] = [];
  /** The id of the last record that it appended. To follow any other is a takeover. */
  private own: string | undefined;
  private readonly lock = new Mutex();
  private readonly takeoverRequest: TakeoverRequest;

  constructor(private readonly folder: LogFolder) {
    this.takeoverRequest = new TakeoverRequest(folder);
  }

  /** The last position seen, which a reader need not be newer than. */
  async known(): Promise<LogPosition> {
    return this.position ?? this.refresh();
  }

  refresh(): Promise<LogPosition> {
    return this.lock.run(() => this.findEnd());
  }

  /** Returns the write's position, or nothing if the head is not the expected one. */
  append(write: Write): Promise<LogPosition | undefined> {
    return this.lock.run(async () => {
      const { folder } = this;
      await this.takeoverRequest.before((this.position?.number ?? 0) + 1);
      for (let end = await this.beforeWriting(write); end.head === write.expected; end = await this.findEnd()) {
        const { content, ...delta } = folder.encodeDelta(end, randomUUID(), write);
        const { position } = delta;
        const isWanted = end.id === this.own ? undefined : () => mayFollow(folder, end);
        const outcome = await folder.deltas.append(end === START ? undefined : end, position, content, isWanted);
        if (outcome === 'taken') continue;
        if (outcome === 'stray') {
          throw new StateStoreError(
            'UNAVAILABLE',
            `The log was pruned while ${folder.files.locate(folder.deltaPath(position.number))} was written, so another owner is at work. Stop one of the two.`,
          );
        }
        this.unapplied.push(delta);
        this.position = position;
        this.own = position.id;
        await this.takeoverRequest.won();
        return position;
      }
      await this.takeoverRequest.lost();
      return undefined;
    });
  }

  erase(head: Bytes): Promise<void> {
    return this.lock.run(() => {
      this.position = undefined;
      return eraseLog(this.folder, head);
    });
  }

  /** Checking first makes a fenced owner's refusal certain. After the create it could only be told that it may have failed. */
  private async beforeWriting(write: Write): Promise<LogPosition> {
    const { position = START } = this;
    const { deltas } = this.folder;
    try {
      const current = position !== START && position.head === write.expected;
      return current && !(await deltas.has(position.number + 1)) && (await deltas.has(position.number))
        ? position
        : await this.findEnd();
    } catch (cause) {
      throw cause instanceof StateStoreError && cause.code === 'UNAVAILABLE'
        ? new NotWrittenError(cause.message, { cause })
        : cause;
    }
  }

  private async findEnd(): Promise<LogPosition> {
    const { position = START, folder } = this;
    if (position !== START && (await folder.deltas.endsAt(position))) return position;
    const end = (await folder.deltas.readLast()) ?? START;
    await refuseStrayEnd(folder, end);
    return (this.position = end);
  }
}
