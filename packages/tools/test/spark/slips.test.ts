import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import {
  copyOf,
  COUNTS,
  counts,
  describeWithSamples,
  FORMAT_2,
  made,
  putFiles,
  rewrite,
  sample,
  STRICT,
  useFolders,
} from '../../../spark/test/checkpoints';
import { inspect, migrate, rescale, savepoint, verify } from '../../src';

const newFolder = useFolders();

async function warningsOf(tool: (options: object) => Promise<unknown>): Promise<string[]> {
  const warnings = [];
  await tool({ onWarning: (warning) => warnings.push(warning) });
  return warnings;
}

describe('damage that a copy would carry over or hide', () => {
  test.each([
    ['offsets/0', 'too few partitions', (text) => text.replace('partitions":"3"', 'partitions":"2"')],
    ['offsets/0', 'far too many partitions', (text) => text.replace('partitions":"3"', 'partitions":"999999999"')],
    ['offsets/0', 'half an offset', (text) => text.slice(0, -3)],
    ['offsets/0', 'no offset', (text) => text.replace(/.*$/, '')],
    ['metadata', 'half an id', (text) => text.slice(0, -3)],
  ])('%s with %s is CORRUPT', async (name, _, damage) => {
    const source = copyOf(await made(newFolder(), counts(20)), newFolder(), (file) => !file.endsWith('.crc'));
    const [file, target] = [path.join(source, name), newFolder()];
    writeFileSync(file, damage(readFileSync(file, 'utf8')));
    const message = expect.stringContaining(file);
    await expect(savepoint(source, target)).rejects.toMatchObject({ code: 'CORRUPT', message });
    expect(existsSync(target)).toBe(false);
    expect(await verify(source)).toMatchObject({ problems: [message] });
  });

  test('a further partition that only another batch had is none', async () => {
    const source = putFiles(await made(newFolder(), counts(20)), { 'state/0/3/12.delta': '' });
    expect(await verify(source)).toMatchObject({ problems: [] });
  });

  test('verify says when there is no state at all', async () => {
    const source = await made(newFolder(), counts(2));
    expect(await warningsOf((options) => verify(source, options))).toEqual([]);
    rmSync(path.join(source, 'state'), { recursive: true });
    expect(await warningsOf((options) => verify(source, options))).toEqual([expect.stringContaining('no state')]);
  });

  test('a copy says that it leaves out a batch that began', async () => {
    const source = await made(newFolder(), counts(2));
    const warnings = () => warningsOf((options) => savepoint(source, newFolder(), options));
    expect(await warnings()).toEqual([]);
    putFiles(source, { 'offsets/1': readFileSync(path.join(source, 'offsets/0')) });
    expect(await warnings()).toEqual([expect.stringContaining('Batch 1 began')]);
  });
});

describe('a flag among several operators', () => {
  let source: string;
  beforeAll(async () => {
    const replace = { operatorId: 1, storeName: 'default', rows: [counts(50)], ...COUNTS };
    await rewrite(await made(newFolder(), counts(50), { conf: FORMAT_2 }), (source = newFolder()), { replace });
  });

  test.each([
    [{ partitionColumns: ['name'] }, 'has operators 0, 1'],
    [{ partitionColumns: ['7=name'] }, 'a part for operator 7'],
    [{ keySchema: '7=name STRING' }, 'a part for operator 7'],
    [{ partitionColumns: ['0=name'] }, 'partitions operator 0 by name, n'],
  ])('%j is not passed over', async (flags, message) => {
    await expect(rescale(source, newFolder(), { partitions: 2, ...flags })).rejects.toThrow(message);
  });
});

describeWithSamples('a slip in the flags for a checkpoint with no schema', () => {
  const aggregation = () => sample('streaming-aggregate-state-format-1');

  test('an empty key schema does not leave out every partition but the first', async () => {
    await expect(savepoint(aggregation(), newFolder(), { keySchema: '' })).rejects.toThrow('does not fit');
  });

  test('a key of the wrong type does not move rows when distribution becomes strict', async () => {
    const strict = (keySchema) => savepoint(aggregation(), newFolder(), { set: STRICT, keySchema });
    await expect(strict('n BIGINT')).rejects.toThrow('does not put the rows');
    await strict('n INT');
  });

  test('a join stays a join, whatever it is called', async () => {
    const { operators } = await inspect(sample('2.4.0-streaming-join'), { operatorName: 'stateStoreSave' });
    expect(operators[0].name).toBe('symmetricHashJoin');
  });

  test.each([
    ['flatMapGroupsWithState-state-format-1', 'id STRING', 'time BIGINT, timeoutTimestamp BIGINT', 0],
    ['flatMapGroupsWithState-state-format-1', 'id STRING', 'time BIGINT, timeout BIGINT', 1],
    ['streaming-aggregate-state-format-1', 'n INT', 'n BIGINT, count BIGINT', 1],
  ])('converting %s as %s and %s gives %i warnings', async (name, keySchema, valueSchema, count) => {
    const flags = { stateFormat: 2, keySchema, valueSchema };
    const warnings = await warningsOf((options) => migrate(sample(name), newFolder(), { ...flags, ...options }));
    expect(warnings.filter((warning) => warning.includes('with no timeout'))).toHaveLength(count);
  });
});
