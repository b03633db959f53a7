import { randomUUID } from 'node:crypto';
import { NotWrittenError, StateStoreError, type Bytes, type Write } from '@statekeep/core';
import { Mutex } from '@statekeep/core/for-checkpoint';
import { MissingFile } from './frames';
import { START, type Delta, type LogFolder, type LogPosition } from './log-folder';
import { TakeoverRequest } from './takeover-request';

/**
 * The end of a store's log. Whoever creates the next number has written it, which is all the locking there is.
 *
 * A number that was pruned can be created again, by an owner that slept through the pruning. Pruning goes upwards, so
 * record n + 1 is the true one only if record n is still there afterwards. Readers and writers both check that.
 *
 * Such a stray record is harmless only below the true end. So a log is erased only if nobody else has ever written to it, and a
 * takeover looks at the log once more after its temporary file exists. Whoever erases or starts a log deletes those files first.
 */
export class StoreLog {
  private position: LogPosition | undefined;
  /** What this process has appended and the working copy has yet to take. */
  readonly unapplied: Delta[] = [];
  /** The id of the last record that it appended. */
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
      for (
        let previous = await this.beforeWriting(write);
        previous.head === write.expected;
        previous = await this.findEnd()
      ) {
        const { content, ...delta } = folder.encodeDelta(previous, randomUUID(), write);
        const path = folder.deltaPath(delta.position.number);
        const isWanted = previous.id === this.own ? undefined : () => this.mayFollow(previous);
        // An object store may report a conflict with this very request, sent twice.
        if (
          !(await folder.files.create(path, content, isWanted)) &&
          (await folder.positionIn(path))?.id !== delta.position.id
        )
          continue;
        if (previous.number > 0 ? await this.exists(previous) : await this.startsLog(delta.position)) {
          this.unapplied.push(delta);
          this.position = delta.position;
          this.own = delta.position.id;
          await this.takeoverRequest.won();
          return delta.position;
        }
        throw new StateStoreError(
          'UNAVAILABLE',
          `The log was pruned while ${folder.files.locate(path)} was written, so another owner is at work. Stop one of the two.`,
        );
      }
      await this.takeoverRequest.lost();
      return undefined;
    });
  }

  /** Deletes a log that is pruned down to the one record with this head. A takeover that gets in first keeps the folder. */
  erase(head: Bytes): Promise<void> {
    return this.lock.run(async () => {
      const { folder } = this;
      if (folder.files.removeFolder === undefined) return;
      await folder.files.removeUnfinished(folder.path);
      const { deltas, snapshots } = await folder.list();
      const { number, head: last } = await this.findEnd();
      if (last !== head || [...deltas, ...snapshots].some((other) => other !== number)) return;
      this.position = undefined;
      await folder.files.removeFolder(folder.path, [folder.snapshotPath(number), folder.deltaPath(number)]);
    });
  }

  /** Checking first makes a fenced owner's refusal certain. After the create it could only be told that it may have failed. */
  private async beforeWriting(write: Write): Promise<LogPosition> {
    const { position } = this;
    try {
      const current = position !== undefined && position.number > 0 && position.head === write.expected;
      return current && !(await this.has(position.number + 1)) && (await this.has(position.number))
        ? position
        : await this.findEnd();
    } catch (cause) {
      throw cause instanceof StateStoreError && cause.code === 'UNAVAILABLE'
        ? new NotWrittenError(cause.message, { cause })
        : cause;
    }
  }

  private async findEnd(): Promise<LogPosition> {
    const { position, folder } = this;
    if (
      position !== undefined &&
      position.number > 0 &&
      !(await this.has(position.number + 1)) &&
      (await this.exists(position))
    )
      return position;
    // A writer that prunes can overtake a listing. A file that two listings in a row call for is really missing.
    for (let missed = 0; ;) {
      const { deltas, snapshots } = await folder.list();
      const last = Math.max(deltas.at(-1) ?? 0, snapshots.at(-1) ?? 0);
      const found = last === 0 ? START : await folder.positionIn(folder.deltaPath(last));
      if (found !== undefined) return (this.position = found);
      if (last === missed) throw new MissingFile(folder.files, folder.deltaPath(last));
      missed = last;
    }
  }

  private async has(number: number): Promise<boolean> {
    return (await this.folder.files.size(this.folder.deltaPath(number))) !== undefined;
  }

  private async exists({ number, id }: LogPosition): Promise<boolean> {
    return (await this.folder.positionIn(this.folder.deltaPath(number)))?.id === id;
  }

  private async mayFollow(previous: LogPosition): Promise<boolean> {
    if (previous.number > 0) return this.exists(previous);
    if ((await this.findEnd()).number > 0) return false;
    // A takeover of an erased log may still be under way, and its record would hide this log.
    await this.folder.files.removeUnfinished(this.folder.path, this.folder.deltaPath(1));
    return (await this.findEnd()).number === 0;
  }

  /** Record 1 has none before it. It is the true one if nothing can have been pruned, or erased with it. */
  private async startsLog(first: LogPosition): Promise<boolean> {
    return (await this.folder.list()).snapshots.length === 0 && (await this.exists(first));
  }
}
