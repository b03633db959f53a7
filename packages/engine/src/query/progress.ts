import type { OperatorProgress } from '../runtime/plan-runner';

/** What one committed batch did. */
export interface Progress {
  readonly queryName: string;
  readonly batchId: number;
  /** The batch's processing time, in epoch milliseconds. */
  readonly time: number;
  /** Whether an earlier attempt had begun the batch. */
  readonly replayed: boolean;
  readonly inputRows: number;
  readonly outputRows: number;
  /** The watermark that the batch ran under, in epoch milliseconds. Of several, the lowest. */
  readonly watermark: number | undefined;
  /** These three are sums over `operators`. */
  readonly numKeys: number;
  readonly expiredKeys: number;
  readonly lateRows: number;
  readonly durationMs: Durations & { readonly total: number };
  readonly operators: readonly OperatorProgress[];
}

export interface Durations {
  /** Waiting for the source. */
  read: number;
  /** Loading state, and the query's functions. */
  process: number;
  /** Committing the state. */
  commit: number;
  sink: number;
  /** Logging the batch's offset and its commit. */
  log: number;
}

export class Stopwatch {
  private readonly spent: Durations = { read: 0, process: 0, commit: 0, sink: 0, log: 0 };
  private readonly started = performance.now();

  async time<T>(phase: keyof Durations, work: () => Promise<T>): Promise<T> {
    const from = performance.now();
    const result = await work();
    this.spent[phase] += performance.now() - from;
    return result;
  }

  get elapsedMs(): number {
    return performance.now() - this.started;
  }

  get durations(): Progress['durationMs'] {
    return { ...this.spent, total: this.elapsedMs };
  }
}

export function totalsOf(operators: readonly OperatorProgress[]) {
  const total = (field: 'numKeys' | 'expiredKeys' | 'lateRows') => operators.reduce((sum, one) => sum + one[field], 0);
  return { numKeys: total('numKeys'), expiredKeys: total('expiredKeys'), lateRows: total('lateRows'), operators };
}
