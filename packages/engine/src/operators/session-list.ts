import { firstIndexWhere } from '../binary-search';
import type { TimeIndex } from '../runtime/time-index';
import type { Buffers, Outputs } from './outputs';

/** What a key's time index holds under a session's start. */
export interface StoredSession {
  end: number;
  buffers: Buffers;
  /** The number of the key's next row. Its last session holds it, since that one closes last. */
  nextArrival?: number;
}

export interface Session {
  start: number;
  end: number;
  buffers: Buffers;
}

/** The sessions of one key that some rows touch, in order of time. Every one of them gets a row, and so changes. */
export class SessionList {
  readonly sessions: Session[] = [];
  /** The starts that they had in the index. */
  readonly storedStarts: number[] = [];

  constructor(
    private readonly gapMs: number,
    private readonly outputs: Outputs,
  ) {}

  async load(index: TimeIndex<StoredSession>, times: readonly number[]): Promise<void> {
    for (const [from, to] of this.spansOf(times)) {
      const before = await index.latest(from);
      const first = before !== undefined && before.value.end >= from ? before.time : from;
      for (const { time: start, value } of await index.between(first, to)) {
        if (start === this.storedStarts.at(-1)) continue;
        this.storedStarts.push(start);
        this.sessions.push({ start, end: value.end, buffers: this.outputs.restore(value.buffers) });
      }
    }
  }

  /** Rows are added and sessions merged in order of arrival, so that not even rounding depends on the batches. */
  add(row: unknown, time: number, arrival: number): void {
    const { sessions, outputs } = this;
    const end = time + this.gapMs;
    const at = firstIndexWhere(sessions, (one) => one.end >= time);
    let session = sessions[at];
    if (session === undefined || session.start > end)
      sessions.splice(at, 0, (session = { start: time, end, buffers: outputs.initial() }));
    session.start = Math.min(session.start, time);
    session.end = Math.max(session.end, end);
    // No session is shorter than the gap, so a row touches two at most.
    const next = sessions[at + 1];
    if (next !== undefined && next.start <= end) {
      outputs.merge(session.buffers, next.buffers);
      session.end = next.end;
      sessions.splice(at + 1, 1);
    }
    outputs.add(session.buffers, row, arrival);
  }

  /** The sessions that these times would make by themselves. */
  private spansOf(times: readonly number[]): [from: number, to: number][] {
    const spans: [number, number][] = [];
    for (const time of times.toSorted((a, b) => a - b)) {
      const last = spans.at(-1);
      if (last !== undefined && time <= last[1]) last[1] = time + this.gapMs;
      else spans.push([time, time + this.gapMs]);
    }
    return spans;
  }
}
