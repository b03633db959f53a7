import type { Plan } from '../runtime/plan';
import type { Watermark } from '../runtime/watermark';
import { settleAll } from '../settle';
import type { Source, SourceStart } from '../source';
import { Input, type Advanced } from './input';

/** An input whose rows do not move its watermark, as when a filter drops them, holds the others back for only so long. */
const MAX_STALLED_BATCHES = 16;

/** What one batch has read. */
export interface InputBatch {
  /** For each input. */
  readonly rows: readonly (readonly unknown[])[];
  /** A single input's own offset. Of several, an object that has the offsets of those that were read, by their index. */
  readonly offset: unknown;
}

/** All of a query's sources. It decides which of them a batch reads. */
export class Inputs {
  private readonly inputs: Input[] = [];
  /** For each input, the indexes of its watermarks. */
  private readonly watermarks: readonly number[][];
  /** The lowest watermark, and for how many batches it has stood there. */
  private slowest = { at: -Infinity, batches: 0 };
  private lastRead: readonly Input[] = [];

  constructor(
    private readonly plan: Plan,
    private readonly start: Omit<SourceStart<unknown>, 'offsets'>,
  ) {
    this.watermarks = plan.sources.map((node) => plan.watermarksOf(node));
  }

  /** Opens the inputs after the committed offsets. Of those that are open, it opens anew the ones that can replay. */
  async open(logged: readonly unknown[]): Promise<void> {
    for (const [index, node] of this.plan.sources.entries()) {
      // Only a new reader can replay. Any other is left open, since closing an iterable would end it for good.
      const old = this.inputs[index];
      if (old?.replayable === false) continue;
      await old?.close();
      const source = node.source as Source<unknown>;
      const all = this.isSingle ? logged : (logged as unknown[][][]).flatMap((each) => each[index] ?? []);
      this.inputs[index] = await Input.open(source, { ...this.start, offsets: source.merge ? all : all.slice(-1) });
    }
  }

  /** Whether `replay` gives all the rows of a batch again. */
  canReplay({ rows }: InputBatch): boolean {
    return this.inputs.every((input, index) => input.replayable || rows[index]?.length === 0);
  }

  get revised(): boolean {
    return this.inputs.some(({ revised }) => revised);
  }

  async reads(path: string): Promise<boolean> {
    return (await settleAll(this.inputs, (input) => input.reads(path))).includes(true);
  }

  replay(offset: unknown): Promise<(readonly unknown[])[]> {
    this.lastRead = this.inputs;
    return settleAll(this.inputs.entries(), ([index, input]) => input.replay(this.offsetOf(offset, index)));
  }

  readAhead(): void {
    for (const input of this.lastRead) input.readAhead();
  }

  /**
   * An input that is more than a batch ahead of the slowest in event time is held back for as long as that one has rows,
   * so that the state of a join does not grow with its lead.
   */
  async next(watermarks: readonly Watermark[]): Promise<InputBatch | undefined> {
    const reached = (index: number, field: 'current' | 'previous') =>
      Math.min(...(this.watermarks[index] as number[]).map((one) => watermarks[one]?.[field] ?? -Infinity));
    const lowest = Math.min(...this.inputs.map((_, index) => reached(index, 'current')));
    if (lowest !== this.slowest.at) this.slowest = { at: lowest, batches: 0 };
    const holds = this.slowest.batches < MAX_STALLED_BATCHES;
    for (let left = [...this.inputs.keys()]; left.length > 0;) {
      const slowest = Math.min(...left.map((index) => reached(index, 'current')));
      const isHeld = (index: number) =>
        holds && this.watermarks[index]?.length !== 0 && reached(index, 'previous') > slowest;
      const batches = await settleAll(this.inputs.entries(), async ([index, input]) =>
        left.includes(index) && !isHeld(index) ? input.next() : undefined,
      );
      if (batches.some((batch) => batch !== undefined)) {
        this.slowest.batches++;
        this.lastRead = this.inputs.filter((_, index) => batches[index] !== undefined);
        const offsets = batches.flatMap((batch, index) =>
          batch === undefined ? [] : [[index, batch.offset] as const],
        );
        return {
          rows: batches.map((batch) => batch?.rows ?? []),
          offset: this.isSingle ? offsets[0]?.[1] : Object.fromEntries(offsets),
        };
      }
      left = left.filter(isHeld);
    }
    return undefined;
  }

  /** A batch with no input. */
  get nothing(): InputBatch {
    return { rows: this.inputs.map(() => []), offset: undefined };
  }

  /** Notes that a batch read `offset`, and returns what its commit has to log. Several inputs log one list for each. */
  advance(batchId: number, offset: unknown): Advanced {
    const each = this.inputs.map((input, index) => input.advance(batchId, this.offsetOf(offset, index)));
    if (this.isSingle) return each[0] as Advanced;
    return {
      offsets: [each.map(({ offsets }) => offsets)],
      partialOffsets: each.find(({ partialOffsets }) => partialOffsets)?.partialOffsets,
    };
  }

  async close(): Promise<void> {
    await settleAll(this.inputs, (input) => input.close());
  }

  private get isSingle(): boolean {
    return this.plan.sources.length === 1;
  }

  private offsetOf(offset: unknown, index: number): unknown {
    return this.isSingle ? offset : (offset as Record<number, unknown> | undefined)?.[index];
  }
}

/** The kinds of a plan's sources, and what they read, as the checkpoint records them. */
export function describeSources({ sources }: Plan): { source?: string; origin?: string; inputs?: number } {
  const origins = sources.map(({ source }) => source?.origin);
  return {
    source: sources.map(({ source }) => source?.name).join(' + '),
    ...(origins.some(Boolean) && { origin: origins.map((origin) => origin ?? '?').join(' + ') }),
    ...(sources.length > 1 && { inputs: sources.length }),
  };
}
