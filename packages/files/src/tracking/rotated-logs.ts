import type { Stats } from 'node:fs';
import { crc32 } from 'node:zlib';
import { isUnchanged, stampOf } from './change-check';
import { derivationOf, twinOf } from './file-names';
import { headOf } from './heads';
import type { Files, FolderListing } from './listing';
import type { Ledger, Stamp } from './offsets';

/**
 * The rotated logs whose names are not those of input. A log that is rotated twice between two looks leaves one that
 * was never seen under the name that is read. That one is input, unlike those that were there before the query.
 */
export class RotatedLogs {
  /** By series: when its log was last seen to be written, before it was rotated. */
  private readonly rotating = new Map<string, number>();
  private seen = new Map<string, { stamp: Stamp; head: number }>();

  constructor(
    private readonly listing: FolderListing,
    private readonly ledger: Ledger,
  ) {}

  /** Those of `others` that are named after a file that the source knows. */
  among(others: readonly string[], inputs: Files): Promise<Files> {
    if (others.length === 0) return Promise.resolve(new Map<string, Stats>());
    const followed = this.followedSeries();
    const rotated = others.filter((name) => {
      const { origin, by } = derivationOf(name);
      if (by !== 'rotation' && by !== 'numbered') return false;
      return inputs.has(origin) || this.ledger.get(origin) !== undefined || followed.has(seriesOf(name));
    });
    return this.listing.statAll(rotated);
  }

  isNew(name: string, stats: Stats): boolean {
    const stamp = this.seen.get(name)?.stamp;
    return stamp === undefined || !isUnchanged(stamp, stats);
  }

  /** Tells that a log, last seen with this stamp, was or may have been rotated to a name like `to`. */
  noteRotation([, , modifiedMs]: Stamp, to: string): void {
    const series = seriesOf(to);
    this.rotating.set(series, Math.max(modifiedMs, this.rotating.get(series) ?? 0));
  }

  /** Gives the logs that are input, and remembers the rest by their heads, which outlast renaming and zipping. */
  async unseenAmong(logs: Files): Promise<string[]> {
    const before = this.ledger.passedOver && new Set(this.ledger.passedOver);
    const followed = logs.size === 0 ? new Set() : this.followedSeries();
    const seen: typeof this.seen = new Map();
    const unread: string[] = [];
    const passedOver = new Set<number>();
    for (const [name, stats] of logs) {
      const head = (this.isNew(name, stats) ? undefined : this.seen.get(name)?.head) ?? (await this.headOf(name));
      seen.set(name, { stamp: stampOf(stats), head });
      // One that is empty, or is being zipped, does not show yet what it is.
      if (head === 0 || (name.endsWith('.gz') && logs.has(twinOf(name)))) continue;
      const since = this.rotating.get(seriesOf(name));
      // A name like app-2019.log may be any file's, so it takes a log that can have been rotated unnoticed.
      const { origin, by } = derivationOf(name);
      const isInSeries = followed.has(seriesOf(name)) && (by === 'rotation' || !this.ledger.get(origin)?.position);
      // Only the time is left to go by where the checkpoint has no record of them.
      const isUnseen = before
        ? !before.has(head) && (since !== undefined || isInSeries)
        : stats.mtimeMs > (since ?? Infinity);
      if (isUnseen) unread.push(name);
      else passedOver.add(head);
    }
    this.seen = seen;
    this.rotating.clear();
    // One that a look misses while it is being renamed must not come back as unseen.
    this.ledger.passOver([...new Set([...passedOver, ...(before ?? [])])].slice(0, passedOver.size + 100));
    return unread;
  }

  /** Those of `inputs` that belong to a series of rotated logs, and were not seen to be rotated. */
  unmarkedAmong(inputs: Files): string[] {
    const followed = this.followedSeries();
    if (followed.size === 0) return [];
    return [...inputs.keys()].filter((name) => !this.ledger.get(name)?.followed && followed.has(seriesOf(name)));
  }

  private followedSeries(): Set<string> {
    return new Set(
      this.ledger.all().flatMap(({ name, followed }) => (followed && derivationOf(name).by ? seriesOf(name) : [])),
    );
  }

  private async headOf(name: string): Promise<number> {
    await using file = await this.listing.open(name).catch(() => undefined);
    return crc32(await headOf(file));
  }
}

/** The same for app.log.1 and app.log.2.gz, and another for app-1.log. */
function seriesOf(name: string): string {
  const { origin, by } = derivationOf(name);
  return `${by ?? ''}:${origin}`;
}
