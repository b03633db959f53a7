import type { Plan, PlanNode } from './plan';
import type { WatermarkStep } from './row-steps';
import { advance, holdStill, NO_WATERMARK, type Advance, type Watermark } from './watermark';

type WatermarkNode = PlanNode<WatermarkStep>;

export interface BatchStart {
  /** As the batch before left them, in the plan's order. */
  readonly watermarks: readonly Watermark[];
  readonly time: number;
  /** Whether any source gave it a row. */
  readonly hasInput: boolean;
  /** No input counts as idle for any time before this. */
  readonly watchedSince?: number | undefined;
}

/** All of a plan's watermarks in one batch. */
export class BatchWatermarks {
  private readonly advances = new Map<WatermarkNode, Advance>();

  constructor(
    private readonly plan: Plan,
    private readonly start: BatchStart,
  ) {}

  /** Follows the event times of the rows that have reached a `withWatermark`. */
  see(node: WatermarkNode, times: readonly number[], onStray: (time: number) => void): void {
    const { time } = this.start;
    const stored = this.before(node);
    const before = times.length === 0 && this.isIdle(node) ? this.carriedAlong(node) : stored;
    const { during, after } = advance(before, times, node, time, onStray);
    const activeAt = times.length === 0 ? (stored.activeAt ?? time) : time;
    const movedAt = times.length === 0 && before === stored ? (stored.movedAt ?? time) : time;
    this.advances.set(node, {
      during,
      after: node.idleAfterMs === undefined ? after : { ...after, activeAt, movedAt },
    });
  }

  /** The lowest of some watermarks. One that has seen no rows in this batch is taken to get none. */
  lowest(nodes: readonly WatermarkNode[]): Watermark {
    const all = nodes.map((node) => this.advanceOf(node).during);
    const lowest = (field: 'current' | 'previous') =>
      all.length === 0 ? null : orNull(Math.min(...all.map((one) => one[field] ?? -Infinity)));
    return { current: lowest('current'), previous: lowest('previous') };
  }

  /** What the next batch starts from. */
  after(hasBacklog: boolean): Watermark[] {
    return this.plan.watermarks.map((node) =>
      hasBacklog ? holdStill(this.advanceOf(node)) : this.advanceOf(node).after,
    );
  }

  /** Whether a batch has to run only to note from when an input counts as idle. */
  get lacksActivity(): boolean {
    const isUntimed = (node: WatermarkNode) =>
      node.idleAfterMs !== undefined && this.before(node).activeAt === undefined;
    return this.start.watermarks.length > 0 && this.plan.watermarks.some(isUntimed);
  }

  private advanceOf(node: WatermarkNode): Advance {
    if (!this.advances.has(node)) this.see(node, [], () => undefined);
    return this.advances.get(node) as Advance;
  }

  private before(node: WatermarkNode): Watermark {
    return this.start.watermarks[this.plan.watermarks.indexOf(node)] ?? NO_WATERMARK;
  }

  private isIdle(node: WatermarkNode): boolean {
    const { activeAt = Infinity } = this.before(node);
    return this.watchedFor(activeAt) >= (node.idleAfterMs ?? Infinity);
  }

  private watchedFor(since: number): number {
    return this.start.time - Math.max(since, this.start.watchedSince ?? -Infinity);
  }

  /**
   * An idle input's watermark goes along with the inputs that are active, and with the clock if none is. It is stored
   * so, which keeps the lowest of them from going back when the input returns.
   */
  private carriedAlong(node: WatermarkNode): Watermark {
    const { time, hasInput } = this.start;
    const own = this.before(node);
    const peers = this.plan.peersOf(node);
    const active = peers.filter((peer) => !this.isIdle(peer)).map((peer) => this.before(peer));
    const believed = ({ current, fallback }: Watermark) =>
      (hasInput && fallback !== undefined ? fallback : current) ?? -Infinity;
    const byClock = (one: Watermark) => believed(one) + this.watchedFor(one.movedAt ?? time);
    let to = -Infinity;
    if (active.length > 0) to = Math.min(...active.map(believed));
    else if (peers.length === 0 || !hasInput)
      to = Math.max(...[node, ...peers].map((one) => byClock(this.before(one))));
    return own.next === undefined && to > (own.current ?? -Infinity) ? { current: to, previous: own.previous } : own;
  }
}

function orNull(time: number): number | null {
  return time === -Infinity ? null : time;
}
