import { DELAY, hasBatch, type Event, type InputRule, type Moment } from './case';
import type { Script } from './crashing-run';

interface Input extends InputRule {
  batches: Event[][];
  read: number;
  watermark: number;
  late: number;
  /** When it last had rows, and when its watermark was last set in any way. */
  activeAt: number;
  movedAt: number;
}

const lowest = (inputs: Input[], field: 'watermark' | 'late') => Math.min(...inputs.map((input) => input[field]));

/** Says which rows each batch has and under which watermark it runs, in a query that never crashes. */
export class InputsModel {
  private readonly inputs: Input[];
  private readonly times: number[];
  private batchId = 0;

  constructor(rules: InputRule[], { inputs, times }: Script) {
    const start = { read: 0, watermark: -Infinity, late: -Infinity, activeAt: times[0], movedAt: times[0] };
    this.inputs = rules.map((rule, i) => ({ ...rule, ...start, batches: inputs[i] }));
    this.times = times;
  }

  get hasMore(): boolean {
    return this.inputs.some(({ read, batches }) => read < batches.length);
  }

  next(): [Event[], Moment] {
    const now = this.times[Math.min(this.batchId, this.times.length - 1)];
    const rows = this.read();
    const timed = this.inputs.filter(({ untimed }) => !untimed);
    this.carryIdle(rows, now);
    const [watermark, late] = [lowest(timed, 'watermark'), lowest(timed, 'late')];
    for (const [input, events] of rows) {
      input.late = input.watermark;
      input.watermark = Math.max(input.watermark, ...events.map(({ time }) => time - DELAY));
      if (events.length > 0) input.activeAt = input.movedAt = now;
    }
    const [events, others = []] = rows.values();
    return [events, { batchId: this.batchId++, now, watermark, late, others }];
  }

  /** An input waits while it is more than a batch ahead of another that has rows. */
  private read(): Map<Input, Event[]> {
    const ready = this.inputs.filter((input) => hasBatch(input.batches, input, input.read, this.batchId));
    const slowest = lowest(
      ready.filter(({ untimed }) => !untimed),
      'watermark',
    );
    const reads = (input: Input) => ready.includes(input) && (input.untimed || input.late <= slowest);
    return new Map(this.inputs.map((input) => [input, reads(input) ? input.batches[input.read++] : []]));
  }

  /** An idle input goes along with the active ones, and with the clock if there is no input at all. */
  private carryIdle(rows: Map<Input, Event[]>, now: number): void {
    const active = this.inputs.filter(({ activeAt, idleAfter = Infinity }) => now - activeAt < idleAfter);
    const byClock = Math.max(...this.inputs.map(({ watermark, movedAt }) => watermark + now - movedAt));
    const hasInput = [...rows.values()].flat().length > 0;
    const to = active.length > 0 ? lowest(active, 'watermark') : hasInput ? -Infinity : byClock;
    for (const [input, events] of rows)
      if (events.length === 0 && !active.includes(input) && to > input.watermark)
        Object.assign(input, { watermark: to, movedAt: now });
  }
}
