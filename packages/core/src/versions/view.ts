import type { Row, Scan } from '../backend/backend';
import { sameHead, type Channel } from '../backend/channel';
import { compareBytes, lowerBound, successor, type Bytes } from '../encoding/bytes';
import { addEntry, auditOnce, emptySeal, lostWrites } from './checksum';
import { historyOf, type Head, type HistoryRef, type Seal, type VersionRecord } from './head';
import { History, MissingHistory, type ChunkCache } from './history';
import { checkCommitId, notRetained, readLineage, underStableHead } from './lineage';

/** A key and its record. */
export type LiveRow = readonly [key: Bytes, record: Bytes];

export interface KeyRange {
  readonly gte: Bytes;
  readonly lt: Bytes;
  readonly reverse: boolean;
}

/** No encoded key starts with ff. */
export const ALL_KEYS: KeyRange = { gte: '\0', lt: '\xff', reverse: false };

// Pages start small, since values may be huge, and grow to about this size.
const FIRST_PAGE_ROWS = 32;
const MAX_FIRST_PAGE_ROWS = 256;
const MAX_PAGE_ROWS = 4096;
const PAGE_BYTES = 2 * 1024 * 1024;

interface Live {
  readonly head: Head;
  readonly epoch?: string;
}

/**
 * Reads one version exactly, while a writer goes on. Each read takes the live rows and the head after them,
 * then lays over the rows what every later commit, finished or not, has changed.
 */
export class VersionView {
  private known: { head: Head; layers: readonly History[] } | undefined;
  /** The last epoch in which a read found the entries whole. */
  private epoch: string | undefined;
  /** The subject of the last audit that it passed. */
  private passed: string | undefined;
  private auditing = false;

  constructor(
    private readonly channel: Channel,
    private readonly cache: ChunkCache,
    /** The newest head seen. */
    private head: Head,
    readonly record: VersionRecord,
  ) {}

  async get(keys: readonly Bytes[]): Promise<readonly (Bytes | undefined)[]> {
    if (this.record.version === 0 || keys.length === 0) return keys.map(() => undefined);
    return this.read(
      (generation) => this.channel.get(generation, 'entries', keys),
      ({ values }, layers) => overlayValues(keys, values, layers),
    );
  }

  /** The version's rows in the range, in key order if the backend is ordered. `wanted` sizes the first page. */
  async *scan(range: KeyRange, wanted = Infinity): AsyncGenerator<LiveRow[]> {
    if (this.record.version === 0) return;
    const { ordered } = this.channel.backend.traits;
    let next: Scan | undefined = { ...range, limit: wanted <= MAX_FIRST_PAGE_ROWS ? wanted : FIRST_PAGE_ROWS };
    while (next !== undefined && next.gte < next.lt) {
      const scan: Scan = next;
      const page: ViewPage = await this.read(
        (generation) => this.channel.scan(generation, 'entries', scan),
        (live, layers) => (ordered ? orderedPage(scan, live, layers) : unorderedPage(scan, live, layers)),
      );
      if (page.rows.length > 0) yield page.rows;
      next = page.rest && { ...scan, ...page.rest, limit: nextLimit(scan.limit, page.rows) };
    }
  }

  /** Runs `use` on the histories of the later versions, oldest first. */
  withLayers<T>(use: (layers: readonly History[]) => Promise<T>): Promise<T> {
    return underStableHead(this.channel, this.head, async (head) => use(await this.layersAt(head)));
  }

  /** The seal that a version built on this one starts with. */
  async seal(): Promise<Seal> {
    const { version, checksum, epoch } = this.record;
    return version === 0 ? emptySeal(this.channel) : { checksum, epoch: this.epoch ?? epoch };
  }

  /** Scans the version, if it has a checksum, and compares the two. */
  async matchesChecksum(): Promise<boolean> {
    if (this.record.checksum === undefined) return true;
    const view = new VersionView(this.channel, this.cache, this.head, this.record);
    view.auditing = true;
    let checksum = 0;
    for await (const rows of view.scan(ALL_KEYS))
      for (const [key, record] of rows) checksum = addEntry(checksum, key, record);
    return checksum === this.record.checksum;
  }

  /** Repeats a request until it was made in an epoch in which this version is known to be whole. */
  private async audited<R extends Live>(request: () => Promise<R>): Promise<R> {
    for (;;) {
      const { passed } = this;
      const live = await request();
      const { head, epoch } = live;
      if (epoch === undefined || this.auditing) return live;
      // An audit that saw through a journal says nothing of the entries once they were rolled back.
      const subject = `${this.record.commitId} ${head.reverts} ${epoch}`;
      if (epoch === head.latest.epoch || subject === passed) {
        this.epoch = epoch;
        return live;
      }
      if (!(await auditOnce(this.channel, subject, () => this.matchesChecksum())))
        throw this.channel.error('CORRUPT', lostWrites(this.record.version));
      this.passed = subject;
    }
  }

  private read<R extends Live, T>(
    request: (generation: string) => Promise<R>,
    overlay: (live: R, layers: readonly History[]) => Promise<T>,
  ): Promise<T> {
    const { generation } = this.head;
    return underStableHead(this.channel, this.head, async (before) => {
      const live = await this.audited(() => request(generation));
      if (live.head.generation !== generation) throw this.gone(live.head);
      // A value that was written and then reverted is in no history, so a read that may have seen one is repeated.
      if (live.head.reverts !== before.reverts) throw new MissingHistory();
      return overlay(live, await this.layersAt(live.head));
    });
  }

  private async layersAt(head: Head): Promise<readonly History[]> {
    if (this.known !== undefined && sameHead(this.known.head, head)) return this.known.layers;
    if (head.generation !== this.head.generation) throw this.gone(head);
    const [own = head.latest, ...later] = await readLineage(this.channel, head, this.record.version);
    checkCommitId(this.channel, own, this.record.commitId);
    const reusable = new Map(this.known?.layers.map((layer) => [layer.ref.id, layer]));
    const open = (ref: HistoryRef) =>
      reusable.get(ref.id) ?? new History(this.channel, this.cache, head.generation, ref);
    const layers = [...later.map(historyOf), ...(head.journal === undefined ? [] : [head.journal])]
      .filter((ref) => ref.chunks > 0)
      .map(open);
    this.known = { head, layers };
    this.head = head;
    return layers;
  }

  private gone(head: Head): Error {
    if (this.record.version > head.latest.version) return notRetained(this.channel, head, this.record.version);
    return this.channel.error(
      'VERSION_NOT_FOUND',
      `Version ${this.record.version} was replaced while it was open. Open the store again.`,
    );
  }
}

interface LivePage {
  readonly rows: readonly Row[];
  readonly more: boolean;
  readonly cursor?: unknown;
}

interface ViewPage {
  readonly rows: LiveRow[];
  /** How the next scan differs, if one is needed. */
  readonly rest: Partial<Scan> | undefined;
}

function isLive(row: Row): row is LiveRow {
  return row[1] !== undefined;
}

function nextLimit(limit: number, rows: readonly LiveRow[]): number {
  const bytes = rows.reduce((sum, [key, record]) => sum + key.length + record.length, 1);
  return Math.min(limit * 8, MAX_PAGE_ROWS, Math.ceil((PAGE_BYTES * Math.max(rows.length, 1)) / bytes));
}

async function overlayValues(
  keys: readonly Bytes[],
  values: readonly (Bytes | undefined)[],
  layers: readonly History[],
): Promise<readonly (Bytes | undefined)[]> {
  if (layers.length === 0) return values;
  const older = new Map<Bytes, Bytes | undefined>();
  let unchanged: readonly Bytes[] = keys.toSorted(compareBytes);
  for (const layer of layers) unchanged = await layer.lookUp(unchanged, (key, before) => older.set(key, before));
  return keys.map((key, i) => (older.has(key) ? older.get(key) : values[i]));
}

async function unorderedPage({ gte, lt }: Scan, live: LivePage, layers: readonly History[]): Promise<ViewPage> {
  const inRange = live.rows.filter(([key]) => key >= gte && key < lt);
  const values = await overlayValues(
    inRange.map((row) => row[0]),
    inRange.map((row) => row[1]),
    layers,
  );
  return {
    rows: inRange.map(([key], i): Row => [key, values[i]]).filter(isLive),
    rest: live.more ? { cursor: live.cursor } : undefined,
  };
}

/** The page covers the keys for which the live rows and one chunk of each layer say everything, which bounds its memory. */
async function orderedPage(scan: Scan, live: LivePage, layers: readonly History[]): Promise<ViewPage> {
  const { reverse } = scan;
  let { gte, lt } = scan;
  const last = live.more ? live.rows.at(-1)?.[0] : undefined;
  if (last !== undefined && reverse) gte = last;
  else if (last !== undefined) lt = successor(last);

  let rows = live.rows;
  if (layers.length > 0) {
    const chunks = [];
    for (const layer of layers) {
      const { chunk, start = gte, end = lt } = await layer.partAt(reverse ? lt : gte, reverse);
      if (start > gte) gte = start;
      if (end < lt) lt = end;
      chunks.push(chunk);
    }
    const merged = new Map(rows.filter(([key]) => key >= gte && key < lt));
    for (const { keys, befores } of chunks.reverse()) {
      for (let i = lowerBound(keys, gte), end = lowerBound(keys, lt); i < end; i++)
        merged.set(keys[i] as Bytes, befores[i]);
    }
    rows = [...merged].sort((a, b) => compareBytes(a[0], b[0]) * (reverse ? -1 : 1));
  }
  return { rows: rows.filter(isLive), rest: reverse ? { lt: gte } : { gte: lt } };
}
