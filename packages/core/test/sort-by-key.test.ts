import fc from 'fast-check';
import { compareBytes } from '../src/encoding/bytes';
import { sortByKey } from '../src/encoding/sort-by-key';

const sorted = (items) => items.toSorted((a, b) => compareBytes(a.key, b.key));

test('it sorts as a stable comparison sort does, whatever the keys share', () => {
  const piece = fc.constantFrom('', '\0', '\0\0\0\0\0', '\x01', '\x7f', '\x80', '\xff', 'a', 'a shared stretch');
  const key = fc.array(piece, { maxLength: 7 }).map((pieces) => pieces.join(''));
  fc.assert(
    fc.property(key, fc.array(key, { maxLength: 600, size: 'max' }), (prefix, keys) => {
      const items = keys.map((rest, i) => ({ key: prefix + rest, i }));
      expect(sortByKey(items)).toEqual(sorted(items));
    }),
    { seed: 1, numRuns: 200 },
  );
});

test('keys that part one at a time do not exhaust the stack', () => {
  const items = Array.from({ length: 3000 }, (_, i) => ({ key: 'a'.repeat(8 * ((i * 7) % 3000)) }));
  expect(sortByKey(items).map(({ key }) => key.length)).toEqual(items.map((_, i) => 8 * i));
});
