import { existsSync } from 'node:fs';
import path from 'node:path';
import { inspect } from '@statekeep/tools';
import { EXAMPLES } from '../src/cli/examples';
import { launch, statekeep } from './command';
import { besides, checkpointOf, counting, damage, fileOf, filesIn, newPath, run, stateOf, withCode } from './rig';

const ENGINE = JSON.stringify(path.join(__dirname, '../../engine/dist'));
const oneLine = (text: string) => expect.stringMatching(new RegExp(`^statekeep: [^\\n]*${text}[^\\n]*\\n$`));

let checkpoint: string;
beforeAll(
  async () =>
    (checkpoint = await checkpointOf(
      counting([
        ['a', 'b', '12'],
        ['a', '!b'],
      ]),
      { partitions: 1 },
    )),
);

test('help lists every command, and has examples', async () => {
  const { status, stdout } = await statekeep('--help');
  expect(status).toBe(0);
  for (const name of Object.keys(EXAMPLES)) expect(stdout).toContain(`\n  ${name} `);
  expect((await statekeep('migrate', '--help')).stdout).toContain('Examples:\n  statekeep migrate');
});

test.each([
  ['inspct x', 'Did you mean inspect'],
  ['read', "argument 'checkpoint'"],
  ['read x --format xml', 'table, jsonl, csv'],
  ['rescale x y --partitions 0', 'from 1 up'],
  ['changes x --from 2 --to 1', 'is before'],
  ['migrate x y', 'needs --transform'],
  ['write --input x', "argument 'target'"],
  ['inspect x --conf redis.password:hunter2', '--conf takes key=value, and its argument number 1 is not that'],
])('%s is wrong use', async (line, problem) => {
  expect(await statekeep(...line.split(' '))).toMatchObject({ status: 2, stdout: '', stderr: oneLine(problem) });
});

test('a failure is one line with no control character', async () => {
  const result = await statekeep('read', newPath('a\x1b[2J'), '--format', 'csv');
  expect(result).toMatchObject({ status: 1, stdout: '', stderr: oneLine('a\\\\u001b.*does not exist') });
});

test('inspect, read and changes print data and nothing else', async () => {
  const printed = async (...args: unknown[]) => {
    const { status, stdout, stderr } = await statekeep(...args);
    expect([status, stderr]).toEqual([0, '']);
    return stdout;
  };
  expect(JSON.parse(await printed('inspect', checkpoint, '--json'))).toEqual(await inspect(checkpoint));
  expect(await printed('inspect', checkpoint)).toMatch(
    /last committed batch +1\n[^]*Operator 0: mapWithState[^]* 0 +2 +\d+ B +█{30}\n/,
  );
  expect(await printed('read', checkpoint, '--key', 12, '--format', 'jsonl')).toBe(
    '{"partition":0,"key":"12","value":1}\n',
  );
  expect(await printed('changes', checkpoint, '--from', 1, '--format', 'csv')).toBe(
    'batch,partition,change,key,value\n1,0,put,a,2\n1,0,removed,b,\n',
  );
});

test('write, savepoint and migrate take their flags, and verify fails on damage', async () => {
  const [written, saved, evolved] = [newPath(), newPath(), newPath()];
  const input = [
    '--input',
    fileOf('in.csv', 'key;value\n1;1.500\n'),
    '--input-option',
    'decimal=,',
    '--input-option',
    'columns.key=string',
  ];
  expect(await statekeep('write', written, ...input, '--partitions', 1)).toMatchObject({ status: 0, stdout: '' });
  await statekeep('savepoint', written, saved, '--batch', 0, '--set', 'stateExpirySecs=5');
  const module = fileOf(
    'twice.mjs',
    "export const valueSchema = 'string'; export default ({ key, value }) => ({ value: key + value });",
  );
  await statekeep(
    'migrate',
    saved,
    evolved,
    '--transform',
    module,
    '--to',
    'providerClass=memory',
    'minBatchesToRetain=7',
  );
  expect(await stateOf(evolved)).toEqual({ 1: '11500' });
  expect(await inspect(evolved)).toMatchObject({
    backend: 'memory',
    details: { stateExpirySecs: '5', minBatchesToRetain: '7' },
    operators: [{ details: { schema: 'declared' } }],
  });

  expect(await statekeep('verify', evolved)).toMatchObject({
    status: 0,
    stdout: 'No problems found. The last whole batch is 0.\n',
  });
  damage(filesIn(`${evolved}/state`).at(-1)!);
  expect(await statekeep('verify', evolved)).toMatchObject({ status: 1, stderr: oneLine('Found') });
});

test('a closed pipe is quiet', async () => {
  const large = await checkpointOf(counting([Array.from({ length: 20_000 }, (_, i) => `word ${i}`)]));
  const { child, ended, shows } = launch(['read', large, '--format', 'jsonl']);
  await shows('stdout', /word/);
  child.stdout.destroy();
  expect(await ended).toMatchObject({ status: 0, stderr: '' });
});

describe('a tool that is stopped half way', () => {
  /** It has copied the first operator when its transform, of the second, waits for a line of input. */
  async function halfWay() {
    const source = await checkpointOf(counting([['a']]).dropDuplicates(([word]) => word));
    const waits = `module.exports = (entry) => new Promise((go) => { console.log('waiting'); process.stdin.once('data', () => go(entry)); });`;
    const target = newPath();
    const tool = launch(['migrate', source, target, '--operator', 1, '--transform', fileOf('waits.cjs', waits)]);
    await tool.shows('stdout', /waiting/);
    return { ...tool, target };
  }

  test('by SIGKILL leaves nothing that a query or a tool accepts', async () => {
    const { child, ended, target } = await halfWay();
    child.kill('SIGKILL');
    await ended;
    expect(existsSync(target)).toBe(false);
    const left = path.join(target, '..', besides(target)[0], 'checkpoint');
    await expect(inspect(left)).rejects.toEqual(withCode('INVALID_ARGUMENT', 'has not finished'));
    await expect(run(counting([]), left)).rejects.toThrow('no log');
    expect((await statekeep('savepoint', checkpoint, target)).stderr).toMatch(
      /unfinished-.* is from another run[^]*Wrote/,
    );
  });

  test('by SIGINT leaves nothing at all', async () => {
    const { child, ended, target } = await halfWay();
    child.kill('SIGINT');
    child.stdin.end('\n');
    expect(await ended).toMatchObject({ status: 1, stderr: 'statekeep: Stopped by SIGINT.\n' });
    expect(besides(target)).toEqual([]);
  });
});

describe('run', () => {
  const job = (source: string, options: string) =>
    fileOf(
      'job.cjs',
      `const { stream, queueSource, consoleSink } = require(${ENGINE});
       module.exports = ({ config, args }) => stream(${source}).start({ sink: consoleSink(), ${options} });`,
    );

  test('gives the job its arguments, and its config with --conf over the properties file', async () => {
    const properties = fileOf(
      'spark-defaults.conf',
      'spark.master local\nspark.sql.streaming.stateStore.queryName old\nstrictExpire true\n',
    );
    const file = job('queueSource([[config, args]])', "trigger: 'availableNow'");
    expect(
      await statekeep('run', file, '--properties-file', properties, '--conf', 'queryName=a=b', '--', 'x', '--y'),
    ).toMatchObject({
      status: 0,
      stdout: "Batch 0: 2 rows\n  { queryName: 'a=b', strictExpire: 'true' }\n  [ 'x', '--y' ]\n",
    });
  });

  test('stops cleanly on SIGTERM', async () => {
    const { child, ended, shows } = launch(['run', job('queueSource([[1]])', '')]);
    await shows('stdout', /Batch 0/);
    child.kill('SIGTERM');
    expect(await ended).toMatchObject({ status: 0, stderr: '' });
  });

  test('stops quietly when its output is closed', async () => {
    const { child, ended, shows } = launch(['run', job('(async function* () { for (;;) yield 1; })()', '')]);
    await shows('stdout', /Batch 0/);
    child.stdout.destroy();
    expect(await ended).toMatchObject({ status: 0, stderr: '' });
  });

  test.each([
    ['export const job = 1;', 'must export a function'],
    ['export default () => {};', 'returned undefined'],
    ['export default (', 'failed to load'],
    ['export default () => new Promise(() => {});', 'Stopped unfinished'],
    ['setInterval(() => {}, 1000);\nexport default ({ args }) => args[0].length;', 'Cannot read .*job.mjs:2'],
  ])('reports the job %j', async (source, problem) => {
    expect(await statekeep('run', fileOf('job.mjs', source))).toMatchObject({ status: 1, stderr: oneLine(problem) });
  });
});
