import { execFile } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { inspect, rescale } from '@statekeep/tools';
import { describeWithAerospike, startAerospike } from '../servers/aerospike';
import { describeWithRedis, startRedis } from '../servers/redis';
import { batchResults, SQL } from './batch-sql';

const TIMEOUT_MS = 300_000;
const NAMES = Object.keys(SQL);
/** 100 seconds of event time, in batches that line up with neither the windows nor the generator's disorder. */
const INPUT = { count: 4000, rate: 40, batchSize: 430, seed: 1 };
const HALF_WAY = 4;

const root = mkdtempSync(path.join(tmpdir(), 'statekeep-nexmark-'));
afterAll(() => rmSync(root, { recursive: true, force: true }));

const newFolder = () => mkdtempSync(path.join(root, 'run-'));

async function node(script: string, ...args: string[]) {
  const options = { env: { ...process.env, TMPDIR: root }, timeout: TIMEOUT_MS };
  return promisify(execFile)(process.execPath, [path.join(__dirname, script), ...args], options);
}

/** Runs every query to its end. Each one's `rows` are all that its output folder holds, in order. */
async function runAll({ output = newFolder(), checkpoints = newFolder(), ...options }) {
  const { stdout } = await node('job.mjs', JSON.stringify({ input: INPUT, output, checkpoints, ...options }));
  const progress = JSON.parse(stdout);
  expect(Object.keys(progress).sort()).toEqual(NAMES.toSorted());
  return Object.fromEntries(NAMES.map((name) => [name, { rows: rowsIn(output, name), progress: progress[name] }]));
}

function rowsIn(output: string, name: string) {
  const folder = path.join(output, name);
  const parts = readdirSync(folder).sort();
  return parts.flatMap((part) => jsonLines(path.join(folder, part)));
}

function jsonLines(file: string) {
  const lines = readFileSync(file, 'utf8').trimEnd().split('\n');
  return lines.map((line) => JSON.parse(line));
}

async function runWithSql(options) {
  const eventsFile = path.join(newFolder(), 'events.jsonl');
  const streamed = await runAll({ ...options, eventsFile, config: { providerClass: 'memory', partitions: 1 } });
  return { streamed, eventsFile, batch: await batchResults(eventsFile) };
}

const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();

function expectSqlResult(name: string, { rows, progress }, batch) {
  // Query 4 revises its rows.
  const final = name === 'q4' ? [...new Map(rows.map((row) => [row.category, row])).values()] : rows;
  expect(batch[name].length).toBeGreaterThanOrEqual(5);
  expect(sorted(final)).toEqual(sorted(batch[name]));
  expect(progress.filter(({ lateRows }) => lateRows > 0)).toEqual([]);
  // Only queries 3 and 4 have state that no watermark frees.
  if (name !== 'q3') expect(progress.at(-1).numKeys).toBe(name === 'q4' ? 5 : 0);
}

let reference;
beforeAll(async () => (reference = await runWithSql({})), TIMEOUT_MS);

function testOn(start) {
  let server;
  beforeAll(async () => (server = await start()), TIMEOUT_MS);
  afterAll(() => server?.stop?.());

  function expectRight(name: string, results) {
    expectSqlResult(name, results[name], reference.batch);
    // Neither the backend, the partitions nor a crash may change the order, or repeat one of query 4's revisions.
    expect(results[name].rows).toEqual(reference.streamed[name].rows);
  }

  describe('in one run', () => {
    let results;
    beforeAll(async () => (results = await runAll({ config: { ...server.config, partitions: 2 } })), TIMEOUT_MS);

    test.each(NAMES)('%s equals batch SQL', (name) => expectRight(name, results));
  });

  describe('killed half way, rescaled from 2 partitions to 3, and resumed', () => {
    const [output, killed, rescaled] = [newFolder(), newFolder(), newFolder()];
    let results;
    beforeAll(async () => {
      const { config } = server;
      const doomed = { output, checkpoints: killed, config: { ...config, partitions: 2 }, killAtBatch: HALF_WAY };
      await expect(runAll(doomed)).rejects.toMatchObject({ signal: 'SIGKILL' });
      for (const name of NAMES) await rescale(path.join(killed, name), path.join(rescaled, name), { partitions: 3 });
      results = await runAll({ output, checkpoints: rescaled, config });
    }, TIMEOUT_MS);

    test.each(NAMES)('%s equals batch SQL, with each row written once', async (name) => {
      expectRight(name, results);
      const [first] = results[name].progress;
      expect(first.replayed).toBe(true);
      expect(first.batchId).toBeGreaterThanOrEqual(HALF_WAY);
      expect(first.batchId).toBeLessThan(HALF_WAY + 4);
      for (const { partitions } of (await inspect(path.join(rescaled, name))).operators) expect(partitions).toBe(3);
    });
  });
}

describe('Nexmark in memory', () => testOn(() => ({ config: { providerClass: 'memory' } })));
describe('Nexmark on RocksDB', () => testOn(() => ({ config: { providerClass: 'rocksdb' } })));
describeWithRedis('Nexmark on Redis', () => testOn(startRedis));
describeWithAerospike('Nexmark on Aerospike', () => testOn(startAerospike));

describe('Nexmark with ties, and events on the edges of windows', () => {
  let coarse;
  const input = { count: 3000, rate: 25, batchSize: 430, seed: 1 };
  beforeAll(async () => (coarse = await runWithSql({ input, isCoarse: true })), TIMEOUT_MS);

  test.each(NAMES)('%s equals batch SQL', (name) => expectSqlResult(name, coarse.streamed[name], coarse.batch));
});

test("the generator has Nexmark's proportions, hot keys and disorder", () => {
  const events = jsonLines(reference.eventsFile).slice(0, -1);
  const shareOf = (rows, counts) => rows.filter(counts).length / rows.length;
  const [persons, auctions, bids] = ['person', 'auction', 'bid'].map((type) => events.filter((e) => e.type === type));
  expect([persons.length, auctions.length, bids.length]).toEqual([80, 240, 3680].map((n) => expect.closeTo(n, -1)));
  expect(shareOf(bids, (bid) => bid.auction % 100 === 0)).toBeCloseTo(0.5, 1);
  expect(shareOf(bids, (bid) => bid.bidder % 100 === 1)).toBeCloseTo(0.75, 1);
  expect(shareOf(auctions, (auction) => auction.seller % 100 === 0)).toBeCloseTo(0.75, 1);

  const shifts = events.map(({ dateTime }, i) => Math.abs(dateTime - Date.UTC(2026, 0) - (i * 1000) / INPUT.rate));
  expect(shareOf(shifts, (ms) => ms >= 1)).toBeCloseTo(0.1, 1);
  expect(Math.max(...shifts)).toBeLessThan(3000);
});

test("the examples' runner prints a query's rows", async () => {
  const { stdout } = await node('../../examples/nexmark/run.mjs', 'q5', '5000');
  expect(stdout).toMatch(/{ auction: \d+, num: \d+ }/);
});
