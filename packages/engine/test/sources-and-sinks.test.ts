import { readdirSync, readFileSync } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { consoleSink, fileSink, iterableSource, queueSource, stream, type Sink } from '@statekeep/engine';
import { newFolder, run, start, withCode } from './rig';

const HOUR = 3_600_000;

describe('queueSource', () => {
  test('makes a batch of each array, also of empty and later ones', async () => {
    const batches = [[1], []];
    const { query, output } = await start(stream(queueSource(batches)));
    await query.processAllAvailable();
    batches.push([2]);
    await query.processAllAvailable();
    expect(output).toEqual([[1], [], [2]]);
  });

  test('refuses a queue that is shorter than what was read, and rows that are not in batches', async () => {
    const config = { checkpointLocation: newFolder() };
    await run(stream(queueSource([[1], [2]])), config);
    await expect(run(stream(queueSource([[3]])), config)).rejects.toEqual(withCode('INVALID_ARGUMENT', 'whole queue'));
    await expect(run(stream(queueSource([1] as never)))).rejects.toEqual(withCode('INVALID_ARGUMENT', 'Batch 0'));
  });
});

describe('an async iterable', () => {
  const inPairs = <T>(rows: AsyncIterable<T>) => stream(iterableSource(rows, { maxRowsPerBatch: 2, maxWaitMs: HOUR }));

  test('is read to its end in bounded batches', async () => {
    expect((await run(inPairs(Readable.from([1, 2, 3, 4, 5])))).output).toEqual([[1, 2], [3, 4], [5]]);
  });

  test('gives its rows as they come, and does not hold up a stop while it is silent', async () => {
    const rows = new PassThrough({ objectMode: true });
    const { query, output } = await start(stream(rows), { trigger: 'availableNow' });
    for (const row of ['a', 'b']) await new Promise((resolve) => query.on('progress', resolve) && rows.write(row));
    await query.stop();
    expect(output).toEqual([['a'], ['b']]);
  });

  test('that is a silent stream is destroyed at a stop, so that the process can end', async () => {
    const rows = new PassThrough();
    const { query } = await start(stream(rows));
    await query.processAllAvailable();
    await query.stop();
    expect(rows.destroyed).toBe(true);
  });

  test('is not read beyond the last batch, and is closed', async () => {
    const events: unknown[] = [];
    async function* endless() {
      try {
        for (;;) yield events.push('pulled');
      } finally {
        events.push('closed');
      }
    }
    const { query } = await start(inPairs(endless()));
    await query.on('progress', () => void query.stop()).awaitTermination();
    expect(events).toEqual(['pulled', 'pulled', 'closed']);
  });

  test('fails the query after the rows that came before its error', async () => {
    async function* broken() {
      yield 1;
      throw new Error('hung up');
    }
    const { query, output } = await start(inPairs(broken()));
    await expect(query.awaitTermination()).rejects.toThrow('hung up');
    expect(output).toEqual([[1]]);
  });

  test('loses the rows of a batch that failed, and no others', async () => {
    const config = { checkpointLocation: newFolder() };
    const totals = (rows: (number | null)[]) =>
      inPairs(Readable.from(rows.map((n) => ({ n }))))
        .groupByKey(() => 'k')
        .updateStateByKey<number>((some, total = 0) => some.reduce((sum, { n }) => sum + n!.valueOf(), total));
    await expect(run(totals([1, 2, 4, null]), config)).rejects.toEqual(withCode('FUNCTION_FAILED'));
    expect((await run(totals([8]), config)).output.slice(1)).toEqual([[['k', 3]], [['k', 11]]]);
  });
});

describe('fileSink', () => {
  const contentsOf = (folder: string) =>
    Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(`${folder}/${name}`, 'utf8')]));

  test('writes a file of JSON Lines for each batch that has rows, and spells out what JSON lacks', async () => {
    const folder = newFolder();
    const odd = {
      big: 2n ** 70n,
      at: new Date(0),
      map: new Map([[1, new Set([2])]]),
      bytes: Buffer.from('hi'),
      nan: NaN,
    };
    await run(stream(queueSource<unknown>([['a\nb', 1], [], [odd]])), { sink: fileSink(folder) });
    expect(contentsOf(folder)).toEqual({
      'part-000000000000.jsonl': '"a\\nb"\n1\n',
      'part-000000000002.jsonl':
        '{"big":"1180591620717411303424","at":"1970-01-01T00:00:00.000Z","map":[[1,[2]]],"bytes":"aGk=","nan":"NaN"}\n',
    });
  });

  test('writes a batch once, though it runs twice', async () => {
    const [folder, checkpointLocation] = [newFolder(), newFolder()];
    const dying: Sink<unknown> = {
      async open(from) {
        const writer = await fileSink(folder).open(from);
        return { write: (rows, batchId) => writer.write(rows, batchId).then(() => Promise.reject(new Error('died'))) };
      },
    };
    const rows = stream(queueSource([[1], [2]]));
    await expect(run(rows, { checkpointLocation, sink: dying })).rejects.toThrow('died');
    await run(rows, { checkpointLocation, sink: fileSink(folder) });
    expect(Object.values(contentsOf(folder))).toEqual(['1\n', '2\n']);
  });

  test("refuses a folder with another checkpoint's batches, rather than take them for its own", async () => {
    const sink = fileSink(newFolder());
    const batches: number[][] = [];
    const early = await start(stream(queueSource(batches)), { sink });
    await run(stream(queueSource([[1]])), { sink });
    await expect(run(stream(queueSource([[2]])), { sink })).rejects.toEqual(withCode('INVALID_CONFIG', 'has not run'));
    batches.push([3]);
    await expect(early.query.processAllAvailable()).rejects.toEqual(withCode('SINK_FAILED', 'has not run'));
  });
});

test('consoleSink prints the first rows, and control characters as text', async () => {
  const log = jest.spyOn(console, 'log').mockImplementation();
  await run(stream(queueSource([[{ '\x1b[2J': '\x07\x9b' }, 2, 3]])), { sink: consoleSink({ maxRows: 1 }) });
  expect(log.mock.calls).toEqual([["Batch 0: 3 rows\n  { '\\x1B[2J': '\\x07\\x9B' }\n  and 2 more"]]);
});
