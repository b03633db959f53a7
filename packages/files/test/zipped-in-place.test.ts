import { rmSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { newFolder, Run } from './scratch';

const TEXT = 'n\n1\n2\n';
const ROWS = [{ n: 1 }, { n: 2 }];
const contentOf = (name, text) => (name.endsWith('.gz') ? gzipSync(text) : Buffer.from(text));

describe.each([
  ['a.csv', 'a.csv.gz'],
  ['a.csv.gz', 'a.csv'],
])('%s that becomes %s', (from, to) => {
  test('is not read again, while both exist or afterwards', async () => {
    const folder = newFolder({ [from]: contentOf(from, TEXT) });
    const run = new Run(folder);
    expect(await run.drain()).toEqual(ROWS);
    const content = contentOf(to, TEXT);
    for (let length = 0; length <= content.length; length++) {
      writeFileSync(`${folder}/${to}`, content.subarray(0, length));
      expect(await run.drain()).toEqual([]);
    }
    rmSync(`${folder}/${from}`);
    expect(await run.drain()).toEqual([]);
    await run.stop();
    expect(await run.drain()).toEqual([]);
  });

  test('goes on where it was left', async () => {
    const folder = newFolder({ [from]: contentOf(from, TEXT) });
    const run = new Run(folder, { maxRowsPerBatch: 1 });
    await run.batch();
    await run.stop();
    writeFileSync(`${folder}/${to}`, contentOf(to, TEXT));
    rmSync(`${folder}/${from}`);
    expect([await run.drain(), await run.replay()]).toEqual([[{ n: 2 }], [{ n: 2 }]]);
  });
});

test('of a file and its zipped copy one is read, and of two that differ both', async () => {
  const run = new Run(
    newFolder({ 'a.csv': TEXT, 'a.csv.gz': gzipSync(TEXT), 'b.csv': 'n\n3\n', 'b.csv.gz': gzipSync('n\n4\n') }),
  );
  expect(await run.drain()).toEqual([...ROWS, { n: 3 }, { n: 4 }]);
  expect(run.warnings).toEqual([expect.stringMatching(/a\.csv\.gz' is taken for a copy/)]);
});
