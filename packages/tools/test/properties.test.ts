import { readProperties } from '../src/cli/properties';
import { fileOf, newPath, withCode } from './rig';

const TEXT = [
  '# Spark takes a space, = or : after a key.',
  '! So does Java.',
  'spark.master      local[2]  ',
  '  queryName = Zürich \\',
  '      totals',
  'redis.password:a=b#c\\u0021',
  'rocksdb.localDir C:\\\\state',
  '',
].join('\n');

test.each([
  ['UTF-8', TEXT],
  ['a byte-order mark and CRLF', `\ufeff${TEXT.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
  ['Latin-1', Buffer.from(TEXT, 'latin1')],
])('properties are read from %s', async (_, content) => {
  expect(await readProperties(fileOf('spark-defaults.conf', content))).toEqual({
    'spark.master': 'local[2]',
    queryName: 'Zürich totals',
    'redis.password': 'a=b#c!',
    'rocksdb.localDir': 'C:\\state',
  });
});

test.each([
  ['a=1\nredis.password=hunter2\\user', 'on line 2'],
  [Buffer.from('redis.password=hunter2\xcf\xf0\xe8\xe2\xe5\xf2', 'latin1'), 'Save it as UTF-8'],
  ['hunter2'.repeat(200_000), 'larger than 1 MiB'],
])('a bad file is refused without its text (%#)', async (content, problem) => {
  const error = await readProperties(fileOf('bad.conf', content)).catch((reason) => reason);
  expect(error).toEqual(withCode('INVALID_CONFIG', problem));
  expect(error.message).not.toContain('hunter2');
});

test('a missing file is named', () =>
  expect(readProperties(newPath('gone.conf'))).rejects.toEqual(
    withCode('INVALID_CONFIG', "gone.conf' cannot be read"),
  ));
