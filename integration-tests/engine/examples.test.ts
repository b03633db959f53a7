import { execFile } from 'node:child_process';
import path from 'node:path';
import { promisify } from 'node:util';
import { newFolder } from '../../packages/engine/test/rig';

const COMMAND = path.join(__dirname, '../../packages/tools/dist/bin.js');
const pathOf = (example: string) => path.join(__dirname, '../../examples', example);

async function node(...args: string[]): Promise<string[]> {
  const { stdout } = await promisify(execFile)(process.execPath, args);
  return stdout.trimEnd().split('\n');
}

const linesOf = (example: string, ...args: string[]) => node(pathOf(example), ...args);

const rowsOf = async (example: string) =>
  (await linesOf(example)).filter((line) => line.startsWith(' ')).map((line) => line.trim());

describe('running statistics', () => {
  const FOO_OF_THREE = 'foo: count 3, mean 35, stdev 45.284287, max 99, min 1';
  const FOO = 'foo: count 5, mean 21.4, stdev 38.830916, max 99, min 1';
  const BAR = 'bar: count 3, mean 8, stdev 9.899495, max 22, min 1';
  const batchesOf = async (...args: string[]) =>
    (await linesOf('running-statistics.mjs', ...args))
      .join('')
      .split(/Batch \d/)
      .slice(1)
      .map((batch) => batch.split('  ').slice(1));

  test('with mapWithState, which emits nothing in the empty batch', async () => {
    const batches = await batchesOf();
    expect(batches[1].at(-1)).toBe(FOO_OF_THREE);
    expect(batches.slice(3)).toEqual([[], [FOO, BAR]]);
  });

  test('with updateStateByKey, which emits both keys in the empty batch', async () => {
    const batches = await batchesOf('updateStateByKey');
    expect(batches[1]).toContain(FOO_OF_THREE);
    expect(batches.slice(3)).toEqual([
      [expect.stringMatching(/^bar: count 2/), expect.stringMatching(/^foo: count 4/)],
      [BAR, FOO],
    ]);
  });
});

test('sessionization', async () => {
  expect(await rowsOf('sessionization.mjs')).toEqual([
    "{ user: 'u1', start: 2026-03-01T09:00:00.000Z, minutes: 10, clicks: 3 }",
    "{ user: 'u2', start: 2026-03-01T09:05:00.000Z, minutes: 25, clicks: 2 }",
    "{ user: 'u1', start: 2026-03-01T10:30:00.000Z, minutes: 0, clicks: 1 }",
  ]);
});

test('windowed counts', async () => {
  expect(await rowsOf('windowed-counts.mjs')).toEqual([
    "{ from: 2026-03-01T12:00:00.000Z, page: '/docs', views: 1 }",
    "{ from: 2026-03-01T12:00:00.000Z, page: '/home', views: 2 }",
    "{ from: 2026-03-01T12:10:00.000Z, page: '/home', views: 1 }",
    "{ from: 2026-03-01T12:20:00.000Z, page: '/docs', views: 2 }",
  ]);
});

test('deduplication', async () => {
  const ids = (await rowsOf('deduplication.mjs')).map((row) => /id: '(\w+)'/.exec(row)![1]);
  expect(ids).toEqual(['p1', 'p2', 'p3', 'p4']);
});

test.each(
  [
    ['running-statistics.mjs', 'updateStateByKey'],
    ['sessionization.mjs'],
    ['windowed-counts.mjs'],
    ['deduplication.mjs'],
  ].map(([example, ...args]) => ({ example, args })),
)(
  '$example prints the same under `statekeep run`, and nothing when it is run again on its checkpoint',
  async ({ example, args }) => {
    const command = [COMMAND, 'run', pathOf(example), '--conf', `checkpointLocation=${newFolder()}`, '--', ...args];
    expect(await node(...command)).toEqual(await linesOf(example, ...args));
    expect(await node(...command)).toEqual(['']);
  },
);
