import * as fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { newFolder, Run } from './scratch';

const FORMATS = {
  csv: { header: 'id,text\n', line: ({ id, text }) => `${id},${text}\n` },
  jsonl: { header: '', line: (row) => `${JSON.stringify(row)}\n` },
};

/** A folder with one log and some uploads, the people who treat it, and the rows that it has ever been meant to give. */
class Folder {
  readonly path = newFolder();
  readonly expected = new Map();
  readonly committed = [];
  /** The rows of each file that is not a link or a copy. */
  private readonly files = new Map();
  /** Links and copies, with the file that they were made of. */
  private readonly extras = new Map();
  private serial = 0;
  private generations = 0;

  constructor(
    private readonly extension,
    private readonly style,
    private readonly padding,
  ) {
    this.create(this.log, 1);
  }

  get log() {
    return `app.${this.extension}`;
  }

  append(n) {
    const rows = this.newRows(1 + (n % 4));
    this.files.get(this.log).push(...rows);
    const { header, line } = FORMATS[this.extension];
    fs.appendFileSync(this.at(this.log), (fs.statSync(this.at(this.log)).size ? '' : header) + rows.map(line).join(''));
  }

  upload(n) {
    this.create(`upload${this.serial++}.${this.extension}`, 1 + (n % 5));
  }

  /** As logrotate does it. `between` runs in the middle of a copytruncate. */
  async rotate(n, between) {
    this.dropExtras(this.log);
    const numbered = (i) => (this.style === 'before' ? `app.${i}.${this.extension}` : `${this.log}.${i}`);
    const dated = this.style === 'dated';
    for (let i = this.generations++; i > 0 && !dated; i--)
      for (const gz of ['', '.gz'])
        if (this.files.has(numbered(i) + gz)) this.move(numbered(i) + gz, numbered(i + 1) + gz);
    const to = dated ? `${this.log}-${20240100 + this.generations}` : numbered(1);
    if (n % 2) {
      this.move(this.log, to);
    } else {
      fs.copyFileSync(this.at(this.log), this.at(to));
      this.files.set(to, this.files.get(this.log));
      if (n % 4 && this.style !== 'before') await between();
    }
    this.files.set(this.log, []);
    fs.writeFileSync(this.at(this.log), '');
    if (n % 3 === 0) this.zipFile(to);
    if (n % 5) this.append(n);
  }

  zip(n) {
    const name = this.pick(n, (one) => one !== this.log && !one.endsWith('.gz'));
    if (name) this.zipFile(name);
  }

  rename(n) {
    const name = this.pick(n, (one) => one.startsWith('upload'));
    if (name) this.move(name, name.replace(/\d+/, String(this.serial++)));
  }

  link(n) {
    const name = this.pick(n >> 2, (one) => this.isPlainInput(one));
    const link = `${n % 4 < 2 ? 'a' : 'z'}${this.serial++}.${this.extension}`;
    if (n % 2) fs.linkSync(this.at(name), this.at(link));
    else fs.symlinkSync(name, this.at(link));
    this.extras.set(link, name);
  }

  copy(n) {
    const name = this.pick(n >> 1, (one) => this.isPlainInput(one));
    const copy = name.replace('.', n % 2 ? ` copy ${this.serial++}.` : ` (${this.serial++}).`);
    fs.copyFileSync(this.at(name), this.at(copy));
    this.extras.set(copy, name);
  }

  /** Changes, removes or adds a row among those that are not committed, in place or as one of two kinds of editor. */
  mend(n) {
    const isOpen = ({ id }) => !this.committed.some((row) => row.id === id);
    const name = this.pick(n, (one) => this.isPlainInput(one) && this.files.get(one).some(isOpen));
    if (name === undefined) return;
    this.dropExtras(name);
    const rows = this.files.get(name);
    const at = rows.findIndex(isOpen) + ((n >> 2) % rows.filter(isOpen).length);
    if (n % 5 === 0 && rows.length > 1) this.expected.delete(rows.splice(at, 1)[0].id);
    else if (n % 5 === 1) rows.splice(at, 0, ...this.newRows(1));
    else rows[at].text = n % 5 === 2 ? rows[at].text.replace(/^./, 'y') : `mended${'!'.repeat(n % 7)}`;
    if (n % 3 === 1) fs.renameSync(this.at(name), this.at(`${name}~`));
    const to = n % 3 === 2 ? `.${name}.swp` : name;
    fs.writeFileSync(this.at(to), this.textOf(rows));
    fs.renameSync(this.at(to), this.at(name));
    fs.rmSync(this.at(`${name}~`), { force: true });
  }

  /** From a backup, so that every file has a new inode and new times. */
  restore() {
    for (const name of this.files.keys()) this.dropExtras(name);
    fs.renameSync(this.path, `${this.path}-old`);
    fs.cpSync(`${this.path}-old`, this.path, { recursive: true });
    fs.rmSync(`${this.path}-old`, { recursive: true });
  }

  /** Everything has been read. Gives the name, for `create`. */
  remove(n) {
    const name = this.pick(n, (one) => one.startsWith('upload') && this.isPlainInput(one));
    if (name === undefined) return undefined;
    this.dropExtras(name);
    fs.rmSync(this.at(name));
    this.files.delete(name);
    return name;
  }

  create(name, count) {
    this.files.set(name, this.newRows(count));
    fs.writeFileSync(this.at(name), this.textOf(this.files.get(name)));
  }

  private at(name) {
    return `${this.path}/${name}`;
  }

  private isPlainInput(name) {
    return name === this.log || (name.startsWith('upload') && !name.endsWith('.gz'));
  }

  private pick(n, accepts) {
    const names = [...this.files.keys()].filter(accepts);
    return names[n % names.length];
  }

  private newRows(length) {
    const rows = Array.from({ length }, () => ({ id: this.serial++, text: 'x'.repeat(this.padding) }));
    for (const row of rows) this.expected.set(row.id, row);
    return rows;
  }

  private textOf(rows) {
    const { header, line } = FORMATS[this.extension];
    return header + rows.map(line).join('');
  }

  private move(from, to) {
    this.dropExtras(from);
    fs.renameSync(this.at(from), this.at(to));
    this.files.set(to, this.files.get(from));
    this.files.delete(from);
  }

  private zipFile(name) {
    fs.writeFileSync(this.at(`${name}.gz`), gzipSync(fs.readFileSync(this.at(name))));
    this.dropExtras(name);
    fs.rmSync(this.at(name));
    this.files.set(`${name}.gz`, this.files.get(name));
    this.files.delete(name);
  }

  private dropExtras(name) {
    for (const [extra, of] of this.extras) if (of === name && this.extras.delete(extra)) fs.rmSync(this.at(extra));
  }
}

const READS = ['batch', 'batch', 'batch', 'fail', 'fail', 'restart', 'merge'];
const TREATMENTS = [
  'append',
  'append',
  'upload',
  'rotate',
  'rotate',
  'mend',
  'mend',
  'zip',
  'rename',
  'link',
  'copy',
  'restore',
  'remake',
];

const history = fc.record({
  extension: fc.constantFrom('csv', 'jsonl'),
  style: fc.constantFrom('after', 'dated', 'before'),
  pattern: fc.constantFrom(undefined, /./),
  copies: fc.constantFrom(undefined, 'skip'),
  padding: fc.constantFrom(1, 1, 2500),
  maxRowsPerBatch: fc.integer({ min: 1, max: 5 }),
  steps: fc.array(fc.tuple(fc.constantFrom(...READS, ...TREATMENTS), fc.nat(419)), { maxLength: 30, size: 'max' }),
});

test('each row counts once, however its file is treated between batches, failures and restarts', async () => {
  const property = fc.asyncProperty(history, async ({ extension, style, padding, steps, ...options }) => {
    const folder = new Folder(extension, style, padding);
    const run = new Run(folder.path, options);
    let failed = false;
    /** What has happened to files since the source last knew where all of them were. */
    const unseen = new Set();
    async function batch(fails = false) {
      const logged = run.offsets.at(-1);
      const rows = await (failed ? run.replay() : run.batch());
      // A revised offset is logged only with the commit.
      if (failed && fails) run.offsets.splice(-1, 1, logged);
      failed = fails && rows !== undefined;
      if (!failed) folder.committed.push(...(rows ?? []));
      if (rows === undefined) unseen.clear();
      return rows;
    }
    async function drain() {
      while (await batch());
    }

    await batch();
    for (const [step, n] of steps) {
      if (step === 'copy' && options.copies !== 'skip') continue;
      // Nothing can tell a file that has lost its name, its inode and its content all at once.
      const moves = ['rotate', 'rename', 'zip'];
      const hides = {
        mend: moves,
        rename: ['mend', 'zip', 'restore'],
        zip: ['mend', 'rename'],
        rotate: ['mend'],
        restore: ['rename'],
      };
      if (hides[step]?.some((other) => unseen.has(other))) await drain();
      if (step === 'batch' || step === 'fail') await batch(step === 'fail');
      else if (step === 'merge' && !failed) run.merge();
      else if (step === 'restart' || step === 'merge') await run.stop();
      else if (step === 'remake') {
        await drain();
        const name = folder.remove(n);
        await drain();
        if (name) folder.create(name, 1 + (n % 3));
      } else {
        if (step === 'restore') await run.stop();
        await folder[step](n, batch);
      }
      unseen.add(step);
    }
    await drain();
    await run.stop();
    await drain();
    await run.stop();
    const brief = (rows) => rows.map(({ id, text }) => `${id} ${text.slice(0, 15)}`).sort();
    expect(brief(folder.committed)).toEqual(brief([...folder.expected.values()]));
  });
  await fc.assert(property, { seed: 13, numRuns: Number(process.env.STATEKEEP_FUZZ_RUNS ?? 100) });
}, 120_000);
