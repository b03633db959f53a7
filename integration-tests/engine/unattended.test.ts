import { spawnSync } from 'node:child_process';

function node(body: string, ...flags: string[]) {
  const script = `
    const { aggregator, foreachBatchSink, queueSource, stream } = require('@statekeep/engine');
    const { setImmediate } = require('node:timers/promises');
    const sink = foreachBatchSink(() => {});
    (async () => { ${body} })();`;
  return spawnSync(process.execPath, [...flags, '-e', script], { cwd: __dirname, encoding: 'utf8' });
}

const FAILING = `
  const query = await stream(queueSource([[null]])).map((row) => row.field).start({ sink });
  while (query.isActive) await setImmediate();
  await setImmediate();`;

test.each([
  ['nobody asks', '', 1],
  ['the program only stops it', 'await query.stop();', 1],
  ['the program asks later', 'await query.awaitTermination().catch(() => {});', 0],
  ['the program sets a status', 'process.exitCode = 7;', 7],
  ['the program exits with 0', 'process.exit(0);', 0],
])('after a query has failed and %s, the exit status says so', (_, then, expected) => {
  const { status, stderr } = node(FAILING + then);
  expect({ status, stderr }).toEqual({ status: expected, stderr: expect.stringContaining('failed: Batch 0') });
});

test('calls of processAllAvailable leave nothing behind', () => {
  const { stdout } = node(
    `const query = await stream(queueSource([])).start({ sink });
    async function heapAfter(calls) {
      for (let i = 0; i < calls; i += 100) await Promise.all(Array.from({ length: 100 }, () => query.processAllAvailable()));
      gc();
      return process.memoryUsage().heapUsed;
    }
    const before = await heapAfter(10_000);
    console.log(((await heapAfter(50_000)) - before) / 50_000);
    await query.stop();`,
    '--expose-gc',
  );
  expect(parseFloat(stdout)).toBeLessThan(20);
});
