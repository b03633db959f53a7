import { cpSync } from 'node:fs';
import path from 'node:path';
import { read, verify } from '@statekeep/tools';
import { all, newPath } from '../../packages/tools/test/rig';
import { runFiles } from './files';
import { runOperators } from './operators';
import { FILES, runQuery, writeInput } from './query';
import { runTimers } from './timers';

const window = (second, user) => [new Date(second * 1000), user];
const byKey = (rows) => Object.fromEntries(rows.map(({ key, value }) => [JSON.stringify(key), value]));

function copyOf(name) {
  const location = newPath();
  cpSync(path.join(__dirname, 'format-1', name), location, { recursive: true });
  return location;
}

describe.each(['checkpoint', 'savepoint'])('the %s of format 1', (name) => {
  let location;
  let config;
  beforeEach(() => {
    location = copyOf(name);
    config = { 'rocksdb.localDir': newPath('local') };
  });

  test('opens whole in the tools, with its windows, sessions, timeouts and touch times', async () => {
    expect(await verify(location, { config })).toEqual({ ok: true, lastWholeBatchId: 2, problems: [] });
    const rows = (operator, store = 'default') => all(read(location, { config, operator, store }));
    const [windows, sessions, timers] = [await rows(0), await rows(1), await rows(1, 'timers')];
    expect(byKey(windows)).toEqual(
      byKey([
        { key: window(20, 'ann'), value: { visits: 2, amount: { count: 2, sum: 14 } } },
        { key: window(20, 'bob'), value: { visits: 1, amount: { count: 1, sum: 7 } } },
      ]),
    );
    expect(byKey(sessions)).toEqual({ '"ann"': 2, '"bob"': 1, '"cyd"': 1, '"dee"': 1 });
    expect(byKey(timers.filter(({ key }) => key[0] === null))).toEqual({
      '[null,"ann"]': 45_000,
      '[null,"bob"]': 35_000,
      '[null,"cyd"]': 35_000,
      '[null,"dee"]': 45_000,
    });
    expect([...windows, ...sessions].map(({ touchedAt }) => touchedAt)).toEqual(Array(6).fill(1000));
  });

  describe.each(['memory', 'rocksdb'])('on %s', (providerClass) => {
    function goOn(now, files) {
      const input = path.dirname(newPath());
      writeInput(input, files);
      return runQuery(input, now, { ...config, providerClass, checkpointLocation: location });
    }

    test('goes on from its offsets, closes its windows and fires its timeouts', async () => {
      expect(await goOn(2000, FILES.length)).toEqual({
        3: [],
        4: ['ann at 20: 7, 4 so far', 'bob at 20: 8, 3 so far', 'cyd left after 1'],
        5: ['ann at 40: 10, 5 so far', 'eve at 40: 11, 1 so far', 'dee left after 1', 'bob left after 3'],
        6: ['ann left after 5', 'eve left after 1'],
      });
    });

    test('lets its state expire', async () => {
      await goOn(3 * 3_600_000, 2);
      for (const operator of [0, 1]) expect(await all(read(location, { config, operator }))).toEqual([]);
    });
  });
});

test('a savepoint of format 1 with every other operator replays its open batch, and goes on from merged offsets', async () => {
  const checkpointLocation = copyOf('operators');
  const output = await runOperators(path.join(__dirname, 'format-1', 'numbers'), { checkpointLocation });
  const after = (n) => {
    const stdev = expect.closeTo(Math.sqrt((n * n - 1) / 12), 9);
    return [['all', { updates: n, last: { key: null, sum: (n * (n + 1)) / 2, min: 1, max: n, stdev, most: 52 } }]];
  };
  // The last number is a duplicate.
  expect(output).toEqual({ 102: after(103), 103: after(104), 104: [['all', { updates: 104 }]] });
});

test('a checkpoint of format 1 goes on in the middle of a Parquet file, and knows a file that was renamed', async () => {
  const checkpointLocation = copyOf('files');
  const output = await runFiles(path.join(__dirname, 'format-1', 'files-input'), checkpointLocation);
  expect(output).toEqual({ 2: [5, 6], 3: [7, 8], 4: [9] });
});

test('a checkpoint of format 1 goes on in its queue, knows its duplicates, and fires timers in processing time', async () => {
  const checkpointLocation = copyOf('timers');
  expect(await runTimers(checkpointLocation, 2, 7000)).toEqual(['ann 2', 'bob alarm']);
  expect(await runTimers(checkpointLocation, 2, 11_500)).toEqual(['bob idle after 1']);
});
