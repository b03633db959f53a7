import { copyFileSync } from 'node:fs';
import path from 'node:path';
import { ROOT, type Project } from './project';

/** What the other backends, and Kafka, would bring. */
export const OTHER_CLIENTS = [
  'ioredis',
  'aerospike',
  '@aws-sdk/client-s3',
  'kafkajs',
  '@confluentinc/kafka-javascript',
];

const countWords = (checkpoint: string) => `
async function main() {
  const query = await stream(queueSource([['to', 'be'], ['or', 'not', 'to', 'be']]))
    .groupByKey((word) => word)
    .aggregate({ times: count() })
    .start({
      providerClass: process.argv[2],
      checkpointLocation: '${checkpoint}-' + process.argv[2],
      trigger: 'availableNow',
      sink: foreachBatchSink((rows) => console.log(rows.map((row) => row.key + '=' + row.times).sort().join(' '))),
    });
  await query.awaitTermination();
}
void main();
`;

const WORD_COUNTS = 'be=1 to=1\nbe=2 not=1 or=1 to=2\n';
const NAMES = '{ count, foreachBatchSink, queueSource, stream }';

/** Counts words from ESM and from CommonJS, in programs that import `engine` and name the backend only in their config. */
export async function expectWordCounts(project: Project, engine: string, providerClass: string): Promise<void> {
  project.write({
    'count.mjs': `import ${NAMES} from '${engine}';${countWords('esm')}`,
    'count.cjs': `const ${NAMES} = require('${engine}');${countWords('cjs')}`,
  });
  expect(await project.run('node', 'count.mjs', providerClass)).toBe(WORD_COUNTS);
  expect(await project.run('node', 'count.cjs', providerClass)).toBe(WORD_COUNTS);
}

/** The same from TypeScript, as both kinds of module, with the packages' own declarations checked too. */
export async function expectStrictTypes(project: Project, engine: string, providerClass: string): Promise<void> {
  const program = (checkpoint: string) => `import ${NAMES} from '${engine}';${countWords(checkpoint)}
    // @ts-expect-error If the types had decayed to any, a word would have this.
    export const wrong = () => stream(queueSource([['to']])).groupByKey((word) => word.origin);`;
  const compilerOptions = {
    strict: true,
    exactOptionalPropertyTypes: true,
    skipLibCheck: false,
    skipDefaultLibCheck: true,
    module: 'node16',
    target: 'es2022',
    lib: ['es2022'],
    types: ['node'],
  };
  project.write({
    'typed.mts': program('mts'),
    'typed.cts': program('cts'),
    'tsconfig.json': JSON.stringify({ compilerOptions, files: ['typed.mts', 'typed.cts'] }),
  });
  await project.run('tsc');
  expect(await project.run('node', 'typed.mjs', providerClass)).toBe(WORD_COUNTS);
  expect(await project.run('node', 'typed.cjs', providerClass)).toBe(WORD_COUNTS);
}

/** A user's own test of a job, under a Jest with no config, which has no `import()` and cannot `require` an ES module. */
export async function expectFilesUnderJest(project: Project): Promise<void> {
  copyFileSync(path.join(ROOT, 'packages/files/test/arrow.parquet'), path.join(project.folder, 'in.parquet'));
  project.write({
    'in.csv': 'city\n"Oslo"\n',
    'job.test.js': `
      const { fileSource, foreachBatchSink, stream } = require('@statekeep/engine');
      test.each(['in.csv', 'in.parquet'])('%s', async (file) => {
        const rows = [];
        const sink = foreachBatchSink((batch) => void rows.push(...batch));
        const query = await stream(fileSource(file, { select: ['city'] })).start({ trigger: 'availableNow', sink });
        await query.awaitTermination();
        expect(rows[0].city).toBe('Oslo');
      });`,
  });
  const jest = path.join(ROOT, 'node_modules/jest/bin/jest.js');
  const results = await project.run('node', jest, '--json', '--testTimeout=120000');
  expect(JSON.parse(results)).toMatchObject({ success: true, numPassedTests: 2 });
}

/** The error of a Redis provider whose config is refused as soon as its package loads, so that it connects to nothing. */
function redisRefusal(project: Project, core: string): Promise<string> {
  const script = `
    require('${core}').createProvider({ providerClass: 'redis', 'redis.port': 'none' })
      .catch((error) => console.log(error.code + ': ' + error.message));`;
  return project.run('node', '--eval', script);
}

/** Pastes into a shell the commands that a missing backend's error gives, and sees the backend load. */
export async function expectAdviceToInstallRedis(project: Project, core: string, advice: RegExp): Promise<void> {
  const refusal = await redisRefusal(project, core);
  expect(refusal).toMatch(/^PROVIDER_NOT_FOUND: '@statekeep\/redis'/);
  expect(refusal).toMatch(advice);
  const [, inClone] = /In a clone of Statekeep, run `(.+)`/.exec(refusal) ?? [];
  if (inClone !== undefined) await project.run('bash', '-c', `cd "$0" && ${inClone}`, ROOT);
  await project.run('bash', '-c', refusal.split(' with: ')[1]);
  expect(await redisRefusal(project, core)).toMatch(/^INVALID_CONFIG: redis\.port/);
}
