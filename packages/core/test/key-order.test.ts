import fc from 'fast-check';
import { compareBytes } from '../src/encoding/bytes';
import { keyOrder } from '../src/encoding/key-order';

test('it sorts as a stable comparison sort does, whatever the keys share', () => {
  const piece = fc.constantFrom('', '\0', '\0\0\0\0\0', '\x01', '\x7f', '\x80', '\xff', 'a', 'a shared stretch');
  const key = fc.array(piece, { maxLength: 7 }).map((pieces) => pieces.join(''));
  fc.assert(
    fc.property(key, fc.array(key, { maxLength: 600, size: 'max' }), (prefix, rests) => {
      const keys = rests.map((rest) => prefix + rest);
      expect(keyOrder(keys)).toEqual([...keys.keys()].sort((a, b) => compareBytes(keys[a], keys[b])));
    }),
    { seed: 1, numRuns: 200 },
  );
});

test('keys that part one at a time do not exhaust the stack', () => {
  const keys = Array.from({ length: 3000 }, (_, i) => 'a'.repeat(8 * ((i * 7) % 3000)));
  expect(keyOrder(keys).map((i) => keys[i].length)).toEqual(keys.map((_, i) => 8 * i));
});
