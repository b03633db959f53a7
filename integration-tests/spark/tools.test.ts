import { execFile } from 'node:child_process';
import {
  copyFileSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { inspect, migrate, read, rescale, savepoint, verify, write, type ReadOptions } from '@statekeep/tools';
import { BATCHES, eventsOf, writeEvents } from './events';
import { describeWithSpark, SPARK_TIMEOUT_MS, startSpark, type Spark } from './pyspark';
import { ALL, ROCKSDB, SCENARIOS, SPARK_VERSION, UNVALIDATED, type Scenario } from './scenarios';

jest.setTimeout(SPARK_TIMEOUT_MS);

/** Each batch's output rows, by its id. */
type Output = Record<number, string[]>;

const RESUMED_BATCH = BATCHES - 1;
const quiet = { onWarning: () => undefined };

let spark: Spark;
let root: string;
let events: string;
let folders = 0;
const newFolder = () => path.join(root, String(folders++));

function run({ query, session }: Pick<Scenario, 'query' | 'session'>, checkpoint: string, more = {}) {
  return spark.call<Output>('run', { query, source: events, checkpoint, conf: session ?? {}, ...more });
}

/** An uninterrupted run, and its checkpoint as a crash in the last batch of input would have left it. */
async function runThrough(scenario: Omit<Scenario, 'name'>) {
  const [whole, crashed] = [newFolder(), newFolder()];
  const copy = { batch: RESUMED_BATCH, to: crashed, awaiting: scenario.awaiting };
  const output = await run(scenario, whole, { conf: { ...scenario.recorded, ...scenario.session }, copy });
  const rest = Object.fromEntries(Object.entries(output).filter(([batch]) => Number(batch) >= RESUMED_BATCH));
  expect(rest[RESUMED_BATCH]).not.toEqual([]);
  return { whole, crashed, rest };
}

async function rowsOf(checkpoint: string, options: ReadOptions = {}) {
  const rows = [];
  for await (const row of read(checkpoint, options)) rows.push(row);
  return rows;
}

async function storesOf(checkpoint: string) {
  const { operators } = await inspect(checkpoint);
  return operators.flatMap(({ id, storeNames }) => storeNames.map((store) => ({ operator: id, store })));
}

async function into(tool: (target: string) => Promise<unknown>): Promise<string> {
  const target = newFolder();
  await tool(target);
  return target;
}

function jsonLines(rows: unknown[]): string {
  const file = `${newFolder()}.jsonl`;
  writeFileSync(file, rows.map((row) => `${JSON.stringify(row)}\n`).join(''));
  return file;
}

/** Every store is written anew from the text of its rows. */
async function rewritten(source: string): Promise<string> {
  let latest = source;
  for (const store of await storesOf(source)) {
    const input = jsonLines(await rowsOf(source, store));
    latest = await into((target) => write(latest, target, { ...store, input, ...quiet }));
  }
  return latest;
}

/** The change of state format where there is one to make, and else a transform that keeps every row. */
async function migrated({ recorded = {} }: Scenario, source: string): Promise<string> {
  const inFormat1 = Object.keys(recorded).some((key) => /(aggregation|WithState)\.stateFormatVersion/.test(key));
  const change = inFormat1 ? { stateFormat: 2 } : { ...(await storesOf(source))[0], transform: (row) => row };
  return into((target) => migrate(source, target, { ...change, ...quiet }));
}

/** What Spark needs beyond the scenario's own session to load a checkpoint, as docs/spark.md tells its readers. */
async function needsOf({ query, session }: Scenario, checkpoint: string) {
  const [{ partitions, stores }] = (await inspect(checkpoint)).operators;
  const narrowTimeout = /^(?!groupState).*timeoutTimestamp/.test(stores[0].valueSchema!);
  const conf = {
    ...session,
    ...(narrowTimeout && UNVALIDATED),
    ...(query === 'repartitioned' && { 'spark.sql.shuffle.partitions': String(partitions) }),
  };
  return { conf, narrowTimeout };
}

async function expectRowsOfStatestoreSource(scenario: Scenario, checkpoint: string) {
  const { conf, narrowTimeout } = await needsOf(scenario, checkpoint);
  // Spark's own rows can repeat a field's name, so both sides give structs as lists.
  const positional = (value) => (value && typeof value === 'object' ? Object.values(value).map(positional) : value);
  const asText = (rows: unknown[]) => rows.map((row) => JSON.stringify(row)).sort();
  for (const { operator, store } of await storesOf(checkpoint)) {
    const options = { operatorId: operator, storeName: store };
    const theirs = await spark.call<unknown[]>('state', { checkpoint, options, conf });
    expect(theirs).not.toEqual([]);
    const ours = await rowsOf(checkpoint, { operator, store });
    // The source gives only the low half of such a timeout.
    if (narrowTimeout) for (const { value } of ours) value.timeoutTimestamp |= 0;
    expect(asText(ours.map(positional))).toEqual(asText(theirs));
  }
}

describeWithSpark('the tools and real Spark', () => {
  beforeAll(async () => {
    root = mkdtempSync(path.join(tmpdir(), 'statekeep-spark-'));
    events = writeEvents(newFolder());
    spark = await startSpark(path.join(__dirname, 'jobs.py'));
  });

  afterAll(async () => {
    await spark.close();
    rmSync(root, { recursive: true, force: true });
  });

  describe.each(SCENARIOS)('$name', (scenario) => {
    let first: Awaited<ReturnType<typeof runThrough>>;
    beforeAll(async () => (first = await runThrough(scenario)));

    const tools = {
      savepoint: () => into((target) => savepoint(first.whole, target, { batch: RESUMED_BATCH - 1 })),
      rescale: (source: string) => into((target) => rescale(source, target, { partitions: 3, ...quiet })),
      write: rewritten,
      migrate: (source: string) => migrated(scenario, source),
    };

    async function expectSameOutput(checkpoint: string) {
      expect(await verify(checkpoint)).toMatchObject({ problems: [] });
      const { conf } = await needsOf(scenario, checkpoint);
      expect(await run(scenario, checkpoint, { conf })).toEqual(first.rest);
      expect(await verify(checkpoint)).toMatchObject({ problems: [] });
    }

    if (SPARK_VERSION >= '4.0' && !scenario.uncollectable)
      test("has the rows of Spark's statestore source", () => expectRowsOfStatestoreSource(scenario, first.whole));

    if (ALL || scenario.eachTool) {
      test.each(Object.keys(tools))('resumes after %s', async (tool) =>
        expectSameOutput(await tools[tool](first.crashed)),
      );
    } else {
      test('resumes after savepoint, rescale, write and migrate in a row', async () => {
        let checkpoint = first.crashed;
        for (const tool of Object.values(tools)) checkpoint = await tool(checkpoint);
        await expectSameOutput(checkpoint);
      });
    }

    if (scenario.query === 'repartitioned') {
      test("resumes whatever the session's partitions, once it is made strict", async () => {
        const set = { 'spark.sql.streaming.statefulOperator.useStrictDistribution': 'true' };
        const strict = await into((target) => savepoint(first.crashed, target, { set }));
        expect(await run(scenario, await tools.rescale(strict))).toEqual(first.rest);
      });
    }
  });

  describe('a count by name', () => {
    const scenario = { name: 'counts', query: 'counts' };
    let first: Awaited<ReturnType<typeof runThrough>>;
    beforeAll(async () => (first = await runThrough(scenario)));

    test('moves to the RocksDB provider and back', async () => {
      const there = await into((target) => migrate(first.crashed, target, { to: ROCKSDB }));
      const back = await into((target) => migrate(there, target, { to: { providerClass: 'hdfs' } }));
      expect([await run(scenario, there), await run(scenario, back)]).toEqual([first.rest, first.rest]);
      expect(readdirSync(path.join(there, 'state/0/0'))).toContain(`${BATCHES}.zip`);
    });

    test('gains a column through a transform, which Spark refuses without it', async () => {
      const evolved = { query: 'counts_and_latest' };
      await expect(run(evolved, await into((target) => savepoint(first.crashed, target)))).rejects.toThrow(/schema/i);

      const transform = {
        default: ({ key, value }) => ({ key, value: { ...value, latest: '2030-01-01T00:00:00Z' } }),
        valueSchema: 'count BIGINT, latest TIMESTAMP',
      };
      const output = await run(evolved, await into((target) => migrate(first.crashed, target, { transform })));
      const expected = first.rest[RESUMED_BATCH].map((row) => ({
        ...JSON.parse(row),
        latest: '2030-01-01T00:00:00.000Z',
      }));
      expect(output[RESUMED_BATCH].map((row) => JSON.parse(row))).toEqual(expected);
    });

    test('starts afresh at the same offsets from a savepoint without state', async () => {
      const checkpoint = await into((target) => savepoint(first.crashed, target, { excludeState: true }));
      const counts = (await run(scenario, checkpoint))[RESUMED_BATCH].map((row) => JSON.parse(row).count);
      expect(counts.reduce((sum, count) => sum + count)).toBe(eventsOf(RESUMED_BATCH).length);
    });

    test('is bootstrapped into a checkpoint with no state, whose earlier offsets are pruned', async () => {
      const bare = await into((target) => savepoint(first.crashed, target));
      for (const name of ['state', 'offsets/0']) rmSync(path.join(bare, name), { recursive: true });
      const options = {
        input: jsonLines(await rowsOf(first.crashed)),
        keySchema: 'name STRING',
        valueSchema: 'count BIGINT',
      };
      expect(await run(scenario, await into((target) => write(bare, target, { ...options, partitions: 1 })))).toEqual(
        first.rest,
      );
    });

    if (SPARK_VERSION >= '4.0') {
      test("is whole in Spark's statestore source after a rescale", async () => {
        await expectRowsOfStatestoreSource(
          scenario,
          await into((target) => rescale(first.crashed, target, { partitions: 5 })),
        );
      });
    }
  });

  test('Spark drops rows by a watermark that was set, and takes them again once it is forgotten', async () => {
    const scenario = { query: 'deduplicated_windows' };
    const { crashed } = await runThrough(scenario);
    const ahead = await into((target) => savepoint(crashed, target, { resetWatermark: '2076-01-01' }));
    const forgotten = await into((target) => savepoint(ahead, target, { resetWatermark: true, ...quiet }));
    expect((await run(scenario, ahead))[RESUMED_BATCH]).toEqual([]);
    expect((await run(scenario, forgotten))[RESUMED_BATCH]).not.toEqual([]);
  });

  test("the commands of examples/from-spark carry on Spark's counts in a Statekeep query", async () => {
    const { crashed, rest } = await runThrough({ query: 'totals' });
    const folder = newFolder();
    const example = path.resolve(__dirname, '../../examples/from-spark');
    mkdirSync(path.join(folder, 'new-events'), { recursive: true });
    copyFileSync(path.join(events, `${RESUMED_BATCH}.jsonl`), path.join(folder, 'new-events/events.jsonl'));
    symlinkSync(crashed, path.join(folder, 'spark-checkpoint'));
    for (const name of ['convert.mjs', 'job.mjs']) symlinkSync(path.join(example, name), path.join(folder, name));

    const [, commands] = /```sh\n(.*?)```/s.exec(readFileSync(path.join(example, 'README.md'), 'utf8'))!;
    const env = { ...process.env, BIN: path.resolve(__dirname, '../../packages/tools/dist/bin.js') };
    const script = `set -e -o pipefail; statekeep() { node "$BIN" "$@"; }\n${commands}`;
    await promisify(execFile)('bash', ['-c', script], { cwd: folder, env });

    const [part] = readdirSync(path.join(folder, 'output'));
    const ours = readFileSync(path.join(folder, 'output', part), 'utf8')
      .trimEnd()
      .split('\n');
    const theirs = rest[RESUMED_BATCH].map((row) => JSON.parse(row)).map(({ name = null, ...totals }) => ({
      key: name,
      ...totals,
    }));
    expect(new Set(ours.map((line) => JSON.parse(line)))).toEqual(new Set(theirs));
  });
});
