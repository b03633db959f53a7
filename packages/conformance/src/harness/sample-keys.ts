import type { Key } from '@statekeep/core';

export const bytes = (...values: number[]): Uint8Array => Uint8Array.from(values);

/** Distinct keys in the contract's order, chosen to collide or to be misplaced under a careless encoding. */
export const SORTED_KEYS: readonly Key[] = [
  ...[null, false, true],
  ...[-Infinity, -Number.MAX_VALUE, -10, -1.5, -Number.MIN_VALUE, 0, Number.MIN_VALUE, 1, 2, 10, 2 ** 53, Infinity],
  ...[-(2n ** 70n), -256n, -255n, -1n, 0n, 1n, 255n, 256n, 2n ** 53n, 2n ** 53n + 1n, 2n ** 70n],
  ...[-8.64e15, -1, 0, 1, 8.64e15].map((time) => new Date(time)),
  ...['', '\0', '\0\0', ' ', '1', '10', '2', 'A', '__proto__', 'a', 'a\0', 'a\0b', 'a\x01', 'a,b', 'ab', 'b'],
  ...['e\u0301', 'null', 'true', '{a}*', '\x7f', '\x80', '\xe9', '\xff'],
  // By code point, a surrogate pair comes after all of these. By UTF-16 unit it would not.
  ...['\ud7ff', '\ud800', '\ud801', '\udc00', '\ue000', '\ufeff', '\ufffd', '\uffff', '\u{10000}', '\u{10ffff}'],
  ...[bytes(), bytes(0), bytes(0, 0), bytes(0, 255), bytes(1), bytes(97), bytes(97, 0), bytes(127), bytes(128)],
  ...[bytes(254, 255), bytes(255), bytes(255, 0), bytes(255, 255)],
  ...[[], [null], [null, null], [false], [1], [1, 2], [1, 'a'], [2], [10], [1n], [new Date(1)], [''], ['', ''], ['1']],
  ...[['a'], ['a', null], ['a', 1], ['a', 1, 2], ['a', 'b'], ['a', 'bc'], ['a', ['b']], ['a\0'], ['a\0', 'b'], ['ab']],
  ...[[bytes()], [bytes(0)], [bytes(0), 1], [bytes(0, 255)], [[]], [[], []], [[1]], [[1], 2], [[1, 2]], [[[]]]],
];
