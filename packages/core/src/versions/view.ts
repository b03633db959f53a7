import type { Row, Scan } from '../backend/backend';
import { Budget, lookUpInPages, PAGE_BYTES, type Pace, type ValuePage } from '../backend/paging';
import { compareBytes, successor, type Bytes } from '../encoding/bytes';
import { ALL_KEYS, type KeyRange } from '../encoding/key-range';
import { sameHead, type BackendClient } from './backend-client';
import { addEntry, auditOnce, emptySeal, lostWrites } from './checksum';
import { historyOf, type Head, type HistoryRef, type Seal, type VersionRecord } from './head';
import { History, MissingHistory, type ChunkCache } from './history';
import { checkCommitId, notRetained, readLineage, underStableHead } from './lineage';
import { olderRows, olderValues } from './older-rows';

/** A key and its record. */
export type LiveRow = readonly [key: Bytes, record: Bytes];

// A scan starts small, since its reader may stop at any row.
const FIRST_PAGE_ROWS = 32;
const MAX_FIRST_PAGE_ROWS = 256;

/** Where a scan goes on. */
type ScanFrom = Omit<Scan, 'limit'>;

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
    private readonly client: BackendClient,
    private readonly cache: ChunkCache,
    /** The newest head seen. */
    private head: Head,
    readonly record: VersionRecord,
  ) {}

  /** Reads all the keys at once, however large their values are. */
  async get(keys: readonly Bytes[]): Promise<readonly (Bytes | undefined)[]> {
    if (this.record.version === 0 || keys.length === 0) return keys.map(() => undefined);
    return this.read(
      (generation) => this.client.get(generation, 'entries', keys),
      ({ values }, layers) => olderValues(keys, values, layers, false),
    );
  }

  getInPages(keys: readonly Bytes[], pace: Pace = this.client.pace('entries')): AsyncGenerator<ValuePage> {
    return lookUpInPages(keys, pace, async (some) => {
      if (this.record.version === 0) return some.map(() => undefined);
      return this.read(
        (generation) => this.client.getPage(generation, 'entries', some),
        ({ values }, layers) => olderValues(some.slice(0, values.length), values, layers, true),
      );
    });
  }

  /** The version's rows in the range, in key order if the backend is ordered. `wanted` sizes the first page. */
  async *scan(range: KeyRange, wanted = Infinity): AsyncGenerator<LiveRow[]> {
    if (this.record.version === 0) return;
    const { ordered } = this.client.backend.traits;
    const pace = this.client.pace('entries', wanted <= MAX_FIRST_PAGE_ROWS ? wanted : FIRST_PAGE_ROWS);
    for (let next: ScanFrom | undefined = range; next !== undefined && next.gte < next.lt;) {
      const scan: ScanFrom = next;
      const budget = () => new Budget(PAGE_BYTES, pace.rows);
      const page: ViewPage = await this.read(
        (generation) => this.client.scan(generation, 'entries', scan, pace),
        (live, layers) => (ordered ? orderedPage(scan, live, layers, budget()) : unorderedPage(scan, live, layers)),
      );
      if (page.rows.length > 0) yield page.rows;
      const { left = [] } = page;
      for await (const { from, values } of this.getInPages(left)) {
        const rows = liveRows(left.slice(from), values);
        if (rows.length > 0) yield rows;
      }
      next = page.rest && { ...scan, ...page.rest };
    }
  }

  /** The histories of the later versions, oldest first. */
  layers(): Promise<readonly History[]> {
    return this.withLayers((layers) => Promise.resolve(layers));
  }

  /** Runs `use` on the histories of the later versions, oldest first. */
  withLayers<T>(use: (layers: readonly History[]) => Promise<T>): Promise<T> {
    return underStableHead(this.client, this.head, async (head) => use(await this.layersAt(head)));
  }

  /** The seal that a version built on this one starts with. */
  async seal(): Promise<Seal> {
    const { version, checksum, epoch } = this.record;
    return version === 0 ? emptySeal(this.client) : { checksum, epoch: this.epoch ?? epoch };
  }

  /** Scans the version, if it has a checksum, and compares the two. */
  async matchesChecksum(): Promise<boolean> {
    if (this.record.checksum === undefined) return true;
    const view = new VersionView(this.client, this.cache, this.head, this.record);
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
      if (!(await auditOnce(this.client, subject, () => this.matchesChecksum())))
        throw this.client.error('CORRUPT', lostWrites(this.record.version));
      this.passed = subject;
    }
  }

  private read<R extends Live, T>(
    request: (generation: string) => Promise<R>,
    overlay: (live: R, layers: readonly History[]) => Promise<T>,
  ): Promise<T> {
    const { generation } = this.head;
    return underStableHead(this.client, this.head, async (before) => {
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
    const [own = head.latest, ...later] = await readLineage(this.client, head, this.record.version);
    checkCommitId(this.client, own, this.record.commitId);
    const reusable = new Map(this.known?.layers.map((layer) => [layer.ref.id, layer]));
    const open = (ref: HistoryRef) =>
      reusable.get(ref.id) ?? new History(this.client, this.cache, head.generation, ref);
    const layers = [...later.map(historyOf), ...(head.journal === undefined ? [] : [head.journal])]
      .filter((ref) => ref.chunks > 0)
      .map(open);
    this.known = { head, layers };
    this.head = head;
    return layers;
  }

  private gone(head: Head): Error {
    if (this.record.version > head.latest.version) return notRetained(this.client, head, this.record.version);
    return this.client.error(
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
  /** Keys of the live page that `rows` had no room for. */
  readonly left?: readonly Bytes[];
  /** How the next scan differs, if one is needed. */
  readonly rest: Partial<ScanFrom> | undefined;
}

function isLive(row: Row): row is LiveRow {
  return row[1] !== undefined;
}

function liveRows(keys: readonly Bytes[], values: readonly (Bytes | undefined)[]): LiveRow[] {
  return values.map((value, i): Row => [keys[i] as Bytes, value]).filter(isLive);
}

async function unorderedPage({ gte, lt }: KeyRange, live: LivePage, layers: readonly History[]): Promise<ViewPage> {
  const inRange = live.rows.filter(([key]) => key >= gte && key < lt);
  const keys = inRange.map((row) => row[0]);
  const values = await olderValues(
    keys,
    inRange.map((row) => row[1]),
    layers,
    true,
  );
  return {
    rows: liveRows(keys, values),
    left: keys.slice(values.length),
    rest: live.more ? { cursor: live.cursor } : undefined,
  };
}

/** The page covers the keys that both the live rows and a budget's worth of the layers reach. */
async function orderedPage(
  scan: KeyRange,
  live: LivePage,
  layers: readonly History[],
  budget: Budget,
): Promise<ViewPage> {
  const { reverse } = scan;
  let { gte, lt } = scan;
  const last = live.more ? live.rows.at(-1)?.[0] : undefined;
  if (last !== undefined && reverse) gte = last;
  else if (last !== undefined) lt = successor(last);

  let rows = live.rows;
  if (layers.length > 0) {
    const { rows: merged, range } = await olderRows(layers, { gte, lt, reverse }, budget);
    ({ gte, lt } = range);
    for (const [key, record] of rows) if (key >= gte && key < lt && !merged.has(key)) merged.set(key, record);
    rows = [...merged].sort((a, b) => compareBytes(a[0], b[0]) * (reverse ? -1 : 1));
  }
  return { rows: rows.filter(isLive), rest: reverse ? { lt: gte } : { gte: lt } };
}
