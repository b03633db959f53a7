import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, rmSync, statSync } from 'node:fs';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { queueSource, stream } from '@statekeep/engine';
import { inspect, rescale } from '@statekeep/tools';
import { counts, made } from '../../packages/spark/test/checkpoints';
import { BIN } from '../../packages/tools/test/command';
import { checkpointOf, fileOf, newPath } from '../../packages/tools/test/rig';

// 300 MB of state, behind 700 small entries, under a heap of 200 MB.

jest.setTimeout(300_000);

const [LARGE, SMALL, VALUE_BYTES] = [600, 700, 500_000];
const STATE_BYTES = LARGE * VALUE_BYTES;
const localDir = newPath('local');

/** Runs the command, and gives the file that has its output. */
async function underSmallHeap(...args: unknown[]): Promise<string> {
  const output = newPath('output');
  const descriptor = openSync(output, 'w');
  const flags = [...args.map(String), '--conf', `rocksdb.localDir=${localDir}`];
  const child = spawn(process.execPath, ['--max-old-space-size=200', BIN, ...flags], {
    stdio: ['ignore', descriptor, 'pipe'],
  });
  const [errors, [status]] = await Promise.all([text(child.stderr!), once(child, 'close')]);
  closeSync(descriptor);
  expect({ status, errors: status === 0 ? '' : errors.slice(0, 2000) }).toEqual({ status: 0, errors: '' });
  return output;
}

async function expectAll(target: string, keys = LARGE + SMALL) {
  const [{ numKeys, sizeBytes }] = (await inspect(target)).operators[0].stores;
  expect([numKeys, sizeBytes > STATE_BYTES]).toEqual([keys, true]);
}

const storingText = (batches: string[][], length: (key: string) => number) =>
  stream(queueSource(batches))
    .groupByKey(String)
    .mapWithState((key, _, state) => state.update(key.padEnd(length(key), '.')));

let source: string;
let target: string;
beforeAll(async () => {
  const small = Array.from({ length: SMALL }, (_, i) => `a${i}`);
  const large = Array.from({ length: LARGE / 10 }, (_, batch) =>
    Array.from({ length: 10 }, (_, i) => `z${batch}-${i}`),
  );
  const query = storingText([...large, small], (key) => (key.startsWith('z') ? VALUE_BYTES : 0));
  source = await checkpointOf(query, { partitions: 1, providerClass: 'rocksdb', 'rocksdb.localDir': localDir });
});
beforeEach(() => (target = newPath()));
afterEach(() => rmSync(path.dirname(target), { recursive: true }));

test.each([
  ['read', '--format', 'table'],
  ['changes', '--from', 0, '--format', 'jsonl'],
])('%s', async (tool, ...flags) => {
  const output = await underSmallHeap(tool, source, ...flags);
  expect(statSync(output).size).toBeGreaterThan(STATE_BYTES);
  rmSync(output);
});

test('verify', () => underSmallHeap('verify', source));

test.each([
  ['savepoint', '--reset-time'],
  ['rescale', '--partitions', 3],
  ['migrate', '--transform', fileOf('keep.mjs', 'export default (entry) => entry;')],
])('%s', async (tool, ...flags) => {
  await underSmallHeap(tool, source, target, ...flags);
  await expectAll(target);
});

test.each(['jsonl', 'csv'])('read as %s, then write', async (format) => {
  const input = await underSmallHeap('read', source, '--format', format);
  await underSmallHeap('write', source, target, '--input', input);
  await expectAll(target);
  rmSync(input);
});

test('a transform that makes small values large, in place', async () => {
  const keys = Array.from({ length: LARGE }, (_, i) => `k${i}`);
  const small = await checkpointOf(
    stream(queueSource([keys]))
      .groupByKey(String)
      .updateStateByKey(() => ({ text: '' })),
    { partitions: 1 },
  );
  const grow = `export default (entry) => ((entry.value.text = Buffer.alloc(${VALUE_BYTES}, 'x').toString()), entry);`;
  await underSmallHeap('migrate', small, target, '--transform', fileOf('grow.mjs', grow));
  await expectAll(target, LARGE);
});

test("Spark's state is transformed and read", async () => {
  const grow = `export const valueSchema = 'text STRING';
    export default () => ({ value: { text: Buffer.alloc(${VALUE_BYTES}, 'x').toString() } });`;
  const narrow = await rescale(await made(newPath(), counts(LARGE)), newPath(), { partitions: 1, onWarning() {} });
  await underSmallHeap('migrate', narrow.location, target, '--transform', fileOf('grow.mjs', grow));
  const output = await underSmallHeap('read', target, '--format', 'jsonl');
  expect(statSync(output).size).toBeGreaterThan(STATE_BYTES);
  rmSync(output);
});
