import { crc32 } from 'node:zlib';
import type { TextEncoding } from '../encoding';
import { BLOCK_BYTES, Content } from '../input/content';
import { locate, placeOf, Refusal } from '../refusal';
import type { FilePosition, ReadContext, FileReader, FileRows, Unfinished } from '../values/row-reader';
import { isLineEnd, isSpace, type TextRecord } from './framing';
import type { Syntax } from './syntax';

/** Reads CSV or JSON a block at a time. A fault waits its turn: the rows before it are given first. */
export class TextReader<P> implements FileReader {
  unfinished: Unfinished | undefined;
  private readonly content: Content;
  private bytes: Buffer = Buffer.alloc(0);
  /** How much of `bytes` is before `position`. */
  private used = 0;
  private frames: TextRecord[] = [];
  private parsed: (P | undefined)[] = [];
  private next = 0;
  private fault: { error: unknown } | undefined;
  private lastBlock = false;

  constructor(
    private readonly reading: ReadContext,
    private readonly encoding: TextEncoding,
    private readonly syntax: Syntax<P>,
    public position: FilePosition,
  ) {
    this.content = new Content(reading.file, position.bytes, reading.to?.bytes);
  }

  get ended(): boolean {
    return this.lastBlock && this.next === this.parsed.length && this.fault === undefined;
  }

  async read(max: number): Promise<FileRows> {
    await this.findRow();
    if (this.fault && this.next === this.parsed.length) throw this.fault.error;
    const result: FileRows = { rows: [], lines: [] };
    for (; this.next < this.parsed.length && result.rows.length < max; this.next++) {
      const parsed = this.parsed[this.next];
      if (parsed === undefined) continue;
      const { line } = this.frames[this.next] as TextRecord;
      try {
        const row = this.syntax.toRow(parsed, this.parsed);
        if (row === undefined) continue;
        result.rows.push(row);
        result.lines.push(line);
      } catch (error) {
        throw locate(error, this.place(line));
      }
    }
    await this.findRow();
    return result;
  }

  /** Moves past what has been read and past empty rows, until a row, a fault or the end is next. */
  private async findRow(): Promise<void> {
    for (;;) {
      while (this.next < this.parsed.length && this.parsed[this.next] === undefined) this.next++;
      const last = this.frames[this.next - 1];
      if (last) this.advance(last);
      if (this.next < this.parsed.length || this.fault || this.lastBlock) return;
      await this.loadBlock();
    }
  }

  private advance({ end, endLine }: TextRecord): void {
    const passed = this.bytes.subarray(this.used, end * this.encoding.unitBytes);
    if (passed.length === 0) return;
    const { layout, bytes, checksum } = this.position;
    this.position = { layout, bytes: bytes + passed.length, checksum: crc32(passed, checksum), line: endLine };
    this.used += passed.length;
  }

  private async loadBlock(): Promise<void> {
    const carried = this.bytes.subarray(this.used);
    // Doubling keeps the cost of a very long row linear.
    const wanted =
      this.toBlockEnd(this.position.bytes + carried.length) + carried.length - (carried.length % BLOCK_BYTES);
    const fresh = await this.content.read(wanted).catch((error: unknown) => {
      throw locate(error, this.place(this.position.line));
    });
    this.lastBlock = fresh.length < wanted;
    this.bytes = Buffer.concat([carried, fresh]);
    this.used = this.next = 0;
    this.frames = this.frameBlock();
    this.checkGrownLine();
    this.parseBlock();
  }

  /** A block is the sample for types, so it ends at the same byte wherever a restart has taken the file up. */
  private toBlockEnd(at: number): number {
    const { layout } = this.position;
    const start = this.encoding.markBytes + (layout.format === 'csv' ? layout.header[1] * this.encoding.unitBytes : 0);
    return BLOCK_BYTES - ((at - start) % BLOCK_BYTES);
  }

  private frameBlock(): TextRecord[] {
    const units = this.encoding.unitsOf(this.bytes);
    const { line, bytes, layout } = this.position;
    const first = bytes === this.encoding.markBytes;
    const inLines = layout.format !== 'json-array';
    const { frames, rest, lacks } = this.syntax.frame(units, line, first);
    // Between the objects of an array, white space is carried along, so it has to count.
    const pending = inLines ? rest : { ...rest, start: frames.at(-1)?.end ?? 0 };
    if (this.isOversized(pending)) return [...frames, pending];
    if (!this.lastBlock) return frames;

    const { ending } = this.content;
    const complete = this.reading.to !== undefined || (ending ? ending === 'whole' : this.reading.complete);
    const endsEarly = (missing: string, lastLine: boolean): void => {
      this.unfinished = { problem: `${this.place(rest.line)}: the file ends without ${missing}`, lastLine };
    };
    if (lacks !== undefined) {
      endsEarly(lacks, inLines && !units.subarray(rest.start).some(isLineEnd));
    } else if (inLines && rest.start < rest.end) {
      if (this.syntax.isWhole(units, rest, complete)) frames.push(rest);
      else endsEarly('the end of this line', ending === undefined);
    }
    if (ending === 'cut') endsEarly('the rest of its gzip data', false);
    return frames;
  }

  /** A block starts where a row ended, so its first frame is what has since been added to that row's line. */
  private checkGrownLine(): void {
    const [added] = this.frames;
    // A JSON object shows where it ends, so what follows it stands alone.
    if (!added || this.position.layout.format !== 'csv' || this.position.bytes === this.encoding.markBytes) return;
    if (this.encoding.unitsOf(this.bytes).subarray(0, added.end).every(isSpace)) return;
    const { settings } = this.reading;
    const problem = 'the line was read when it had no line end, and has grown since';
    if (settings.allowEdits === true || settings.allowChanges === true) {
      settings.warn(`${this.place(added.line)}: ${problem}, so the rest of it is lost.`);
      this.frames[0] = { start: added.end, end: added.end, line: added.line, endLine: added.endLine };
    } else {
      added.fault = `${problem}. If two rows were joined, put a line end between them. If one was cut, set allowEdits to go on without its rest, and completeAfterMs to wait for such lines.`;
    }
  }

  private parseBlock(): void {
    const decode = this.encoding.decoderOf(this.bytes);
    const texts: string[] = [];
    this.parsed = [];
    const noteFault = (error: unknown, index: number): void => {
      this.fault = { error: locate(error, this.place(this.frames[index]?.line)) };
    };
    try {
      for (const frame of this.frames) {
        if (this.isOversized(frame)) throw this.oversized();
        if (frame.fault !== undefined) throw new Refusal(frame.fault);
        texts.push(decode(frame.start, frame.end));
      }
    } catch (error) {
      noteFault(error, texts.length);
    }
    try {
      this.syntax.parse(texts, this.parsed);
    } catch (error) {
      noteFault(error, this.parsed.length);
    }
  }

  private isOversized({ start, end }: TextRecord): boolean {
    return (end - start) * this.encoding.unitBytes > this.reading.settings.maxRowBytes;
  }

  private oversized(): Refusal {
    const limit = this.reading.settings.maxRowBytes;
    const remedy = `Raise maxRowBytes, or look for ${this.syntax.runawayHint}.`;
    return new Refusal(`the row is longer than the limit of ${limit} bytes. ${remedy}`, 'LIMIT_EXCEEDED');
  }

  private place(line: number | undefined): string {
    return placeOf(this.reading.file.path, line);
  }
}
