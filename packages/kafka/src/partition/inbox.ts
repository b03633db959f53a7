import type { Fetched, Message } from '../clients/member';

const MAX_BYTES = 16 * 1024 * 1024;

/** Turns a partition's fetching off and on. */
export interface Flow {
  pause(): void;
  resume(): void;
}

/**
 * The records that have been fetched and not yet processed. It lets the client's loop go on with its heartbeats
 * and its other partitions, however long a batch takes.
 */
export class Inbox {
  /** Set when the client has jumped over deleted records. Nothing after the jump is taken in. */
  hasGap = false;
  private messages: Message[] = [];
  private bytes = 0;
  private isPaused = false;
  private wake: (() => void) | undefined;

  /** @param openUntil The end of a batch that must run again whole, however large it is. */
  constructor(
    /** The first offset that has not been fetched. */
    public next: number,
    private readonly maxRows: number,
    private readonly flow: Flow,
    private readonly openUntil = next,
  ) {}

  get isEmpty(): boolean {
    return this.messages.length === 0;
  }

  /** Whether waiting would not make the next batch any larger. */
  get hasFullBatch(): boolean {
    return this.messages.length >= this.maxRows || this.isPaused;
  }

  add({ messages, end, logStart = 0 }: Fetched): void {
    this.hasGap ||= logStart > this.next && Number(messages[0]?.offset) > this.next;
    if (this.hasGap || end <= this.next) return;
    for (const message of messages) {
      if (Number(message.offset) < this.next) continue;
      this.messages.push(message);
      this.bytes += sizeOf(message);
    }
    this.next = end;
    this.regulate();
    this.wake?.();
  }

  /** The next batch's messages. */
  take(): Message[] {
    return this.remove(this.maxRows);
  }

  /** The messages before an offset, once they have all come. */
  takeUntil(end: number): Message[] | undefined {
    if (this.next < end) return undefined;
    const later = this.messages.findIndex(({ offset }) => Number(offset) >= end);
    return this.remove(later < 0 ? this.messages.length : later);
  }

  /** Resolves when more has been fetched, or after `ms`. */
  async wait(ms: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => (timer = setTimeout((this.wake = resolve), ms)));
    clearTimeout(timer);
  }

  private remove(count: number): Message[] {
    const taken = this.messages.splice(0, count);
    for (const message of taken) this.bytes -= sizeOf(message);
    this.regulate();
    return taken;
  }

  private regulate(): void {
    const isFull = (this.messages.length >= 2 * this.maxRows || this.bytes >= MAX_BYTES) && this.next >= this.openUntil;
    if (isFull === this.isPaused) return;
    this.isPaused = isFull;
    if (isFull) this.flow.pause();
    else this.flow.resume();
  }
}

function sizeOf({ key, value }: Message): number {
  return (key?.length ?? 0) + (value?.length ?? 0);
}
