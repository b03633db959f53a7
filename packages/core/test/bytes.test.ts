import { toBytes, writeBytes } from '../src';

// These hold what we assume of latin1Slice and latin1Write, which Node has on every Buffer and does not document.

const ALL = Uint8Array.from({ length: 256 }, (_, byte) => byte);
const TEXT = String.fromCharCode(...ALL);

test.each([[ALL], [Buffer.from(ALL)]])('every byte is read as one character, within the bounds', (source) => {
  expect([toBytes(source), toBytes(source.subarray(100), 28, 30)]).toEqual([TEXT, '\x80\x81']);
  expect(() => toBytes(source, 0, 257)).toThrow(expect.objectContaining({ name: 'RangeError' }));
});

test.each([8, 256])('%d characters are written as as many bytes', (length) => {
  const target = Buffer.alloc(length + 2);
  expect(writeBytes(target, 1, TEXT.slice(-length))).toBe(length + 1);
  expect([...target]).toEqual([0, ...ALL.subarray(-length), 0]);
});
