import { escapeUnprintable, formatBar, formatCount } from '../text/printable';
import type { ToolProgress } from '../tools/steps/options';

const REDRAW_MS = 100;
const BAR_WIDTH = 24;
const CLEAR_LINE = '\r\x1b[K';

type Stream = NodeJS.WritableStream & { isTTY?: boolean; columns?: number };

/** Whoever read the output has seen enough, as `head` does. That is no failure. */
export class ClosedPipe extends Error {}

/** Data goes to standard output, and everything else to standard error. */
export class Terminal {
  private drawn: { stage: string; at: number } | undefined;

  constructor(
    readonly output: Stream,
    private readonly errors: Stream,
  ) {
    // `print` sees a failure in its callback. With no listener it would be thrown as well.
    for (const stream of [output, errors]) stream.on('error', () => undefined);
  }

  get isInteractive(): boolean {
    return this.errors.isTTY === true && process.env['TERM'] !== 'dumb';
  }

  /** Waits until the text is taken, so that a slow reader holds the tool back. */
  print(text: string): Promise<void> {
    if (this.output.isTTY) this.clearProgress();
    return new Promise((resolve, reject) => {
      this.output.write(text, (error?: NodeJS.ErrnoException | null) => {
        if (error) reject(error.code === 'EPIPE' ? new ClosedPipe() : error);
        else resolve();
      });
    });
  }

  printLines(lines: readonly string[]): Promise<void> {
    return this.print(lines.map((line) => `${escapeUnprintable(line)}\n`).join(''));
  }

  note(line: string): void {
    this.clearProgress();
    this.errors.write(`${escapeUnprintable(line)}\n`);
  }

  /** Only on a terminal, where each bar replaces the one before. */
  progress({ stage, done, total }: ToolProgress): void {
    const at = performance.now();
    if (!this.isInteractive || (this.drawn?.stage === stage && at - this.drawn.at < REDRAW_MS)) return;
    this.drawn = { stage, at };
    const amount = total
      ? `${formatBar(done / total, BAR_WIDTH)} ${formatCount(done)} of ${formatCount(total)}`
      : formatCount(done);
    // A line that wraps could not be cleared.
    const width = (this.errors.columns ?? 0) > 0 ? (this.errors.columns as number) : 80;
    this.errors.write(CLEAR_LINE + `${escapeUnprintable(stage)} ${amount}`.slice(0, width - 1));
  }

  clearProgress(): void {
    if (this.drawn !== undefined) this.errors.write(CLEAR_LINE);
    this.drawn = undefined;
  }
}
