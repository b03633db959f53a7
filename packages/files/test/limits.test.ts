import { truncateSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { fileSource } from '@statekeep/engine';
import { newFile, newFolder, readFile, rowsOf, Run } from './scratch';

describe.each([
  ['in.csv', 'a\nx\n"', '"\n'],
  ['in.jsonl', '{"a":"x"}\n\n{"a":"', '"}\n'],
  ['in.json', '[\n{"a":"x"},\n{"a":"', '"}]'],
])('in %s', (name, before, after) => {
  const refusal = {
    code: 'LIMIT_EXCEEDED',
    message: expect.stringMatching(/line 3: .* limit of 1048576 bytes.*maxRowBytes/),
  };
  const long = 'y'.repeat(2 ** 20);

  test('a row past the limit is refused, unless the limit is raised', async () => {
    await expect(rowsOf(name, before + long + after)).rejects.toMatchObject(refusal);
    await expect(rowsOf(name, gzipSync(before + long + after))).rejects.toMatchObject(refusal);
    const rows = await rowsOf(name, before + long + after, { maxRowBytes: 2 ** 21 });
    expect(rows.map(({ a }) => a.length)).toEqual([1, long.length]);
  });

  test('a row of 16 GiB is refused without being read', async () => {
    const file = newFile(name, before);
    truncateSync(file, 2 ** 34);
    await expect(readFile(file)).rejects.toMatchObject(refusal);
  });
});

test('a CSV file with no line end at all is refused at its start', async () => {
  await expect(rowsOf('in.csv', 'y'.repeat(2 ** 19))).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
});

test.each([
  [{ maxRowPerBatch: 1 }, 'The nearest is maxRowsPerBatch'],
  [{ maxRowsPerBatch: 0 }, 'maxRowsPerBatch must be a whole number from 1 up, not 0'],
  [{ columns: { a: 'text' } }, 'columns must be an object whose values are among string, number'],
  [{ columns: null }, 'columns must be'],
  [{ timeZone: 'Mars/Olympus' }, 'timeZone must be an IANA time zone'],
  [{ encoding: 'shift_jis' }, 'single-byte code page'],
  [{ delimiter: '"' }, 'delimiter must be'],
])('the options %j are refused', (options, message) => {
  expect(() => fileSource('in.csv', options)).toThrow(
    expect.objectContaining({ code: 'INVALID_CONFIG', message: expect.stringContaining(message) }),
  );
});

test('a path that leads to no input is named', async () => {
  await expect(new Run(`${newFolder()}/typo`).batch()).rejects.toThrow(/typo' does not exist/);
  await expect(readFile(newFolder())).rejects.toThrow('is not a regular file');
  expect(() => fileSource(undefined)).toThrow('takes the path of a file or a folder');
});

test('control characters of a file do not reach the terminal', async () => {
  const { message } = await rowsOf('\x1b[2J.jsonl', '{\x1b[2J\n').catch((error) => error);
  expect(message).toContain('is not valid JSON');
  expect(message).not.toMatch(/\p{Cc}/u);
});
