import BTree from 'sorted-btree';
import { compareBytes, successor, type Bytes } from '../encoding/bytes';
import type { KeyRange } from '../encoding/key-range';

interface Gap {
  readonly gte: Bytes;
  readonly lt: Bytes;
  /** How often it has been found or has grown, which says how much it is worth keeping. */
  readonly uses: number;
}

const GAP_OVERHEAD = 160;
/** What one version hands on to the next. */
const MAX_KEPT_BYTES = 64 * 1024;

/** Stretches of keys where a scan found nothing that counts, so that the next one starts beyond them. No two touch. */
export class Gaps {
  /** Shared, so it is cloned before anything is added. */
  static readonly NONE = new Gaps();

  constructor(
    private readonly byStart = new BTree<Bytes, Gap>(undefined, compareBytes),
    public bytes = 0,
    /** Some may hold rows that have expired, and so are gaps only from this time on. */
    public validFrom = -Infinity,
  ) {}

  /** The copy is lazy. */
  clone(): Gaps {
    return new Gaps(this.byStart.clone(), this.bytes, this.validFrom);
  }

  /** The range without the gaps at its two ends. If they cover it, `gte` is not below `lt`. */
  narrow({ gte, lt, reverse }: KeyRange): KeyRange {
    const first = this.byStart.getPairOrNextLower(gte)?.[1];
    const last = this.byStart.nextLowerPair(lt)?.[1];
    return {
      gte: first !== undefined && first.lt > gte ? first.lt : gte,
      lt: last !== undefined && last.lt >= lt ? last.gte : lt,
      reverse,
    };
  }

  /** Past `maxBytes`, gaps only grow and merge. */
  add(gte: Bytes, lt: Bytes, maxBytes: number): void {
    if (gte >= lt) return;
    let uses = 0;
    for (let gap; (gap = this.byStart.getPairOrNextLower(lt)?.[1]) !== undefined && gap.lt >= gte;) {
      if (uses === 0 && gap.gte <= gte && gap.lt >= lt) return;
      if (gap.gte < gte) gte = gap.gte;
      if (gap.lt > lt) lt = gap.lt;
      uses += gap.uses;
      this.delete(gap);
    }
    if (uses > 0 || this.bytes < maxBytes) this.set({ gte, lt, uses: uses + 1 });
  }

  /** The gaps of the next version, in which the keys of `changes` that have a record exist. */
  after(...changes: Iterable<{ readonly key: Bytes; readonly after: Bytes | undefined }>[]): Gaps {
    if (this.bytes === 0) return Gaps.NONE;
    const next = this.mostUsed();
    const filled = new Map<Gap, { lowest: Bytes; highest: Bytes }>();
    for (const some of changes) {
      for (const { key, after } of some) {
        const gap = after === undefined ? undefined : next.byStart.getPairOrNextLower(key)?.[1];
        if (gap === undefined || key >= gap.lt) continue;
        const keys = filled.get(gap);
        if (keys === undefined) filled.set(gap, { lowest: key, highest: key });
        else if (key < keys.lowest) keys.lowest = key;
        else if (key > keys.highest) keys.highest = key;
      }
    }
    for (const [gap, { lowest, highest }] of filled) {
      next.delete(gap);
      next.set({ ...gap, lt: lowest });
      next.set({ ...gap, gte: successor(highest) });
    }
    return next;
  }

  /** Uses are halved at each cull, so that a gap which was once busy does not stay for good. */
  private mostUsed(): Gaps {
    if (this.bytes <= MAX_KEPT_BYTES) return this.clone();
    const kept = new Gaps(undefined, 0, this.validFrom);
    for (const gap of this.byStart.valuesArray().sort((a, b) => b.uses - a.uses))
      if (kept.bytes + sizeOf(gap) <= MAX_KEPT_BYTES / 2) kept.set({ ...gap, uses: gap.uses / 2 });
    return kept;
  }

  private set(gap: Gap): void {
    if (gap.gte >= gap.lt) return;
    this.byStart.set(gap.gte, gap);
    this.bytes += sizeOf(gap);
  }

  private delete(gap: Gap): void {
    this.byStart.delete(gap.gte);
    this.bytes -= sizeOf(gap);
  }
}

function sizeOf({ gte, lt }: Gap): number {
  return GAP_OVERHEAD + gte.length + lt.length;
}
