import { appendFileSync, utimesSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { InputFile } from '../src/input/input-file';
import { newFile, Run } from './scratch';

const quoted = (text) => `"${text.replaceAll('"', '""')}"`;
const FORMATS = {
  'in.csv': (rows, eol) => ['Title', '', 'n;text', ...rows.map(({ n, text }) => `${n};${quoted(text)}`), ''].join(eol),
  'in.jsonl': (rows, eol) => rows.map((row) => JSON.stringify(row) + eol).join(''),
  'in.json': (rows, eol) => JSON.stringify(rows, null, 1).replaceAll('\n', eol),
};
const SAVES = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  gzipSync,
];

test.each(Object.keys(FORMATS))(
  '%s, written in any pieces and read through crashes, gives each row once',
  async (name) => {
    const text = fc.string({ unit: fc.constantFrom(...'a"\\;,\n\r]} é😀'), maxLength: 6 }).map((tail) => `x${tail}`);
    const step = fc.record({
      bytes: fc.integer({ min: 0, max: 40 }),
      then: fc.constantFrom('read', 'read', 'crash', 'restart', 'merge'),
    });
    const scenario = fc.record({
      texts: fc.array(text, { minLength: 1, maxLength: 12, size: 'max' }),
      eol: fc.constantFrom('\n', '\r\n', '\r'),
      save: fc.constantFrom(...SAVES),
      maxRowsPerBatch: fc.integer({ min: 1, max: 4 }),
      steps: fc.array(step, { maxLength: 20, size: 'max' }),
    });
    const property = fc.asyncProperty(scenario, async ({ texts, eol, save, maxRowsPerBatch, steps }) => {
      const expected = texts.map((text, n) => ({ n: n * 101, text }));
      const content = save(FORMATS[name](expected, eol));
      const file = newFile(name, '');
      const run = new Run(file, { maxRowsPerBatch });
      const seen = [];
      let written = 0;
      for (const { bytes, then } of steps) {
        const rows = await run.batch();
        appendFileSync(file, content.subarray(written, (written += bytes)));
        if (rows && then === 'crash') expect(await run.replay()).toEqual(rows);
        if (then === 'merge') run.merge();
        if (then === 'merge' || then === 'restart') await run.stop();
        expect(rows?.length ?? 0).toBeLessThanOrEqual(maxRowsPerBatch);
        seen.push(...(rows ?? []));
      }
      appendFileSync(file, content.subarray(written));
      expect([...seen, ...(await run.drain())]).toEqual(expected);
      await run.stop();
    });
    await fc.assert(property, { seed: 4, numRuns: Number(process.env.STATEKEEP_FUZZ_RUNS ?? 60) });
  },
);

describe('a last line with no line end', () => {
  test('waits in a watched file, and is warned of once the file is quiet', async () => {
    const file = newFile('in.csv', 'a,b\nx,1\ny,2');
    const run = new Run(file);
    expect(await run.drain()).toEqual([{ a: 'x', b: 1 }]);
    expect(run.warnings).toEqual([]);
    utimesSync(file, 1, 1);
    expect([await run.drain(), await run.drain()]).toEqual([[], []]);
    expect(run.warnings).toEqual([expect.stringMatching(/line 3: .* waits.*completeAfterMs/)]);
    appendFileSync(file, '5\n');
    expect(await run.drain()).toEqual([{ a: 'y', b: 25 }]);
  });

  test('is read once the file has been quiet for completeAfterMs', async () => {
    const file = newFile('in.csv', 'a\nx');
    const run = new Run(file, { completeAfterMs: 3_600_000 });
    expect(await run.drain()).toEqual([]);
    utimesSync(file, 1, 1);
    expect(await run.drain()).toEqual([{ a: 'x' }]);
  });

  test('is read with availableNow, and may be followed by more lines', async () => {
    const file = newFile('in.csv', 'a,b\nx,1');
    const run = new Run(file, {}, true);
    expect(await run.drain()).toEqual([{ a: 'x', b: 1 }]);
    appendFileSync(file, '\ny,2');
    await run.stop();
    expect(await run.drain()).toEqual([{ a: 'y', b: 2 }]);
  });

  test('that grows before its batch commits is replayed whole', async () => {
    const file = newFile('in.csv', 'a,b\nx,1');
    const run = new Run(file, {}, true);
    await run.batch();
    appendFileSync(file, '5\n');
    expect([await run.replay(), await run.drain()]).toEqual([[{ a: 'x', b: 15 }], []]);
  });

  test('that grows after it was read is reported', async () => {
    const file = newFile('in.csv', 'a,b\nx,1');
    const run = new Run(file, {}, true);
    await run.batch();
    appendFileSync(file, '5\n');
    await run.stop();
    await expect(run.batch()).rejects.toThrow(/line 2: the line was read when it had no line end, and has grown/);

    await run.stop();
    run.options = { allowEdits: true };
    appendFileSync(file, 'y,2\n');
    expect(await run.drain()).toEqual([{ a: 'y', b: 2 }]);
    expect(run.warnings).toEqual([expect.stringMatching(/line 2: .* the rest of it is lost/)]);
    expect(await run.replay()).toEqual([{ a: 'y', b: 2 }]);
  });

  test.each([
    ['in.csv', 'a,b\nx,1', ' \ny,2\n'],
    ['in.jsonl', '{"a":"x","b":1}', ' \n{"a":"y","b":2}\n'],
    ['in.jsonl', '{"a":"x","b":1}', '{"a":"y","b":2}'],
  ])('may grow by what leaves its row as it was, in %s %j %j', async (name, start, rest) => {
    const file = newFile(name, start);
    const run = new Run(file, {}, true);
    expect(await run.drain()).toEqual([{ a: 'x', b: 1 }]);
    appendFileSync(file, rest);
    await run.stop();
    expect(await run.drain()).toEqual([{ a: 'y', b: 2 }]);
  });

  test.each([
    ['in.csv', 'a,b\nx,1\ny', ',2\n'],
    ['in.csv', 'a,b\nx,1\ny,"2', '"\n'],
    ['in.jsonl', '{"a":"x","b":1}\n{"a":"y","b":2', '}'],
  ])('waits with availableNow too if it is visibly cut, in %s %j', async (name, start, rest) => {
    const file = newFile(name, start);
    const run = new Run(file, {}, true);
    expect(await run.drain()).toEqual([{ a: 'x', b: 1 }]);
    expect(run.warnings).toEqual([expect.stringContaining('so that part waits')]);
    appendFileSync(file, rest);
    await run.stop();
    expect(await run.drain()).toEqual([{ a: 'y', b: 2 }]);
  });
});

test.each([
  ['in.json', '[{"a":1},', 'the closing bracket'],
  ['in.csv', 'a\n"x\ny\nz\n', 'a closing quote'],
  ['in.csv.gz', gzipSync('a\nx\n').subarray(0, -4), 'the rest of its gzip data'],
])('with availableNow, %s that lacks more than a line is refused', async (name, content, missing) => {
  await expect(new Run(newFile(name, content), {}, true).drain()).rejects.toThrow(`the file ends without ${missing}`);
});

test('availableNow does not follow a file that grows meanwhile', async () => {
  const file = newFile('in.csv', 'a\n1\n2\n');
  const run = new Run(file, { maxRowsPerBatch: 1 }, true);
  await run.batch();
  appendFileSync(file, '3\n');
  expect(await run.drain()).toEqual([{ a: 2 }]);
});

test('neither the next batch nor an append reads a large file again', async () => {
  const row = `{"text":"${'x'.repeat(988)}"}\n`;
  const file = newFile('in.jsonl', row.repeat(8000));
  const reads = jest.spyOn(InputFile.prototype, 'read');
  const run = new Run(file, { maxRowsPerBatch: 500 });
  expect(await run.drain()).toHaveLength(8000);
  for (let i = 0; i < 5; i++) {
    appendFileSync(file, row);
    expect(await run.drain()).toHaveLength(1);
  }
  const buffers = await Promise.all(reads.mock.results.map(({ value }) => value));
  reads.mockRestore();
  expect(buffers.reduce((sum, { length }) => sum + length, 0)).toBeLessThan(2 * 8000 * row.length);
});
