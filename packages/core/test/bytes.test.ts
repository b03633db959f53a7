import { toBytes } from '../src/encoding/bytes';

test('a view gives its own bytes, and none of its neighbours', () => {
  const view = Uint8Array.of(1, 0x80, 0xff, 4).subarray(1, 3);
  expect(toBytes(view)).toBe('\x80\xff');
  expect(toBytes(view, 1)).toBe('\xff');
  expect(() => toBytes(view, 1, 3)).toThrow(RangeError);
  expect(() => toBytes(view, -1, 1)).toThrow(RangeError);
});
