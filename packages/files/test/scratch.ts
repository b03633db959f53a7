import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { fileSource } from '@statekeep/engine';
import { readRows } from '@statekeep/files';

const root = mkdtempSync(path.join(tmpdir(), 'statekeep-files-'));
const runs = new Set<Run>();
afterEach(async () => {
  for (const run of runs) await run.stop();
  runs.clear();
});
afterAll(() => rmSync(root, { recursive: true, force: true }));

export function newFolder(files = {}) {
  const folder = mkdtempSync(path.join(root, 'in-'));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    writeFileSync(path.join(folder, name), content);
  }
  return folder;
}

export const newFile = (name, content) => path.join(newFolder({ [name]: content }), name);

export async function readFile(file, options = {}) {
  const all = { rows: [], lines: [], warnings: [] };
  for await (const { rows, lines } of readRows(file, { onWarning: (text) => all.warnings.push(text), ...options })) {
    all.rows = all.rows.concat(rows);
    all.lines = all.lines.concat(lines);
  }
  return all;
}

export const rowsOf = async (name, content, options = {}) => (await readFile(newFile(name, content), options)).rows;

/** Drives a source as the engine does, with the offsets passing through JSON. */
export class Run {
  offsets = [];
  warnings = [];
  private reader;

  constructor(
    private readonly input,
    public options = {},
    public availableNow = false,
  ) {
    runs.add(this);
  }

  private get source() {
    return fileSource(this.input, { onWarning: (text) => this.warnings.push(text), ...this.options });
  }

  private async open(offsets) {
    await this.stop();
    this.reader = await this.source.open({
      offsets,
      availableNow: this.availableNow,
      signal: new AbortController().signal,
    });
  }

  /** The next call starts the source anew. */
  async stop() {
    await this.reader?.close();
    this.reader = undefined;
  }

  async batch() {
    if (!this.reader) await this.open(this.offsets);
    const batch = await this.reader.next();
    if (batch) this.offsets.push(JSON.parse(JSON.stringify(batch.offset)));
    return batch?.rows;
  }

  async drain() {
    const batches = [];
    for (let rows = await this.batch(); rows; rows = await this.batch()) batches.push(rows);
    return batches.flat();
  }

  /** As after a crash in the last batch. */
  async replay() {
    await this.open(this.offsets.slice(0, -1));
    return this.reader.replay(this.offsets.at(-1), (revised) =>
      this.offsets.splice(-1, 1, JSON.parse(JSON.stringify(revised))),
    );
  }

  merge() {
    this.offsets = [JSON.parse(JSON.stringify(this.source.merge(this.offsets)))];
  }
}
