import assert from 'node:assert';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { runChild, withFolder } from '../measure.mjs';
import { pythonWith } from '../python.mjs';

const here = (name) => fileURLToPath(new URL(name, import.meta.url));
const FLIGHTS = here('../node_modules/vega-datasets/data/flights-3m.parquet');

const spark = (job, options) => runChild('spark/jobs.py', { job, ...options }, pythonWith('pyspark', '4.1.4'));

/** Makes a comparison's input once, when it is first needed, in a folder that lasts the whole run. */
function prepared(scratch, job, options) {
  const folder = fs.mkdtempSync(path.join(scratch, `${job}-`));
  let making;
  return () => (making ??= spark(job, { folder, ...options }).then(() => folder));
}

function aggregation(scratch, batchRows, warmUpRows) {
  const input = prepared(scratch, 'split', { flights: FLIGHTS, batchRows, warmUpRows });
  let agreed;
  const checked = (run) => () =>
    withFolder(async (folder) => {
      const { totals, ...report } = await run({ folder, input: await input(), batchRows });
      assert.deepEqual(totals, (agreed ??= totals), 'The engine and Spark disagree');
      return report;
    });
  return {
    what: `Engine on RocksDB, ${batchRows.toLocaleString('en')}-row batches`,
    beside: 'Spark',
    ours: checked((options) => runChild('spark/aggregate.mjs', options)),
    peer: checked((options) => spark('aggregate', options)),
  };
}

/** Both sides write JSON Lines to a file, and are timed as whole processes. */
function reading(scratch, keys) {
  const made = prepared(scratch, 'make_checkpoint', { keys });
  const timed = (run) => () =>
    withFolder(async (folder) => {
      const checkpoint = path.join(await made(), 'checkpoint');
      const start = performance.now();
      const { peakMiB } = await run(folder, checkpoint);
      const rate = (1000 * keys) / (performance.now() - start);
      assert.deepEqual(totalsIn(path.join(folder, 'rows')), [keys, (keys * (keys - 1)) / 2], 'The rows are wrong');
      return { rate, peakMiB };
    });
  return {
    what: 'statekeep read of a Spark checkpoint',
    beside: "Spark's statestore source",
    ours: timed(readCommand),
    peer: timed((folder, checkpoint) => spark('read', { folder, checkpoint })),
  };
}

function readCommand(folder, checkpoint) {
  fs.mkdirSync(path.join(folder, 'rows'));
  const rows = fs.openSync(path.join(folder, 'rows', 'all.json'), 'w');
  const command = [
    '-r',
    here('../tools/report-usage.cjs'),
    here('../../packages/tools/dist/bin.js'),
    'read',
    checkpoint,
    '--format',
    'jsonl',
  ];
  const { status, output } = spawnSync(process.execPath, command, { stdio: ['ignore', rows, 'inherit', 'pipe'] });
  fs.closeSync(rows);
  assert.equal(status, 0);
  return JSON.parse(output[3]);
}

function totalsIn(folder) {
  const files = fs.readdirSync(folder).filter((name) => name.endsWith('.json'));
  const lines = files.flatMap((name) => fs.readFileSync(path.join(folder, name), 'utf8').split('\n').slice(0, -1));
  return [lines.length, lines.reduce((sum, line) => sum + Number(JSON.parse(line).value.sum), 0)];
}

export function sparkComparisons({ keys }, scratch) {
  return [
    { name: 'engine', ...aggregation(scratch, 10_000, 300_000), target: 5, memoryTarget: 4 },
    { name: 'engine-large', ...aggregation(scratch, 500_000, 1_000_000), target: 1 },
    { name: 'read', ...reading(scratch, keys), target: 3 },
  ];
}
