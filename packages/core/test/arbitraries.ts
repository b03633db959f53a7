import fc from 'fast-check';

/** Strings from a few awkward code units, so that near misses are common. */
export const awkwardText = fc.oneof(
  fc.string({
    unit: fc.constantFrom('\0', '\x01', 'a', 'b', '\xff', '\ud800', '\udc00', '\ufeff', '\ufffd', '\uffff'),
    maxLength: 5,
  }),
  fc.string({ unit: 'binary', maxLength: 90 }),
);

const bytes = fc.array(fc.constantFrom(0, 1, 0x61, 0xfe, 0xff), { maxLength: 4 }).map((list) => new Uint8Array(list));
const bigint = fc.oneof(fc.bigInt(-300n, 300n), fc.bigInt(-(2n ** 64n), 2n ** 64n), fc.bigInt());
const scalar = [fc.constant(null), fc.boolean(), bigint, fc.date({ noInvalidDate: true }), awkwardText, bytes];

export const anyKey = fc.letrec((tie) => ({
  key: fc.oneof(
    { maxDepth: 3 },
    ...scalar,
    fc.double({ noNaN: true }).map((number) => number + 0),
    { weight: 4, arbitrary: fc.array(tie('key'), { maxLength: 3 }) },
  ),
})).key;

const fieldName = fc.oneof(
  awkwardText,
  fc.constantFrom('__proto__', 'constructor', 'toJSON', 'hasOwnProperty', '0', 'length'),
);

export const anyValue = fc.letrec((tie) => {
  const inner = fc.oneof({ weight: 8, arbitrary: tie('value') }, fc.constant(undefined));
  return {
    value: fc.oneof(
      { maxDepth: 3 },
      ...scalar,
      fc.double(),
      fc.maxSafeInteger(),
      fc.array(inner, { maxLength: 4 }),
      fc.array(fc.tuple(fieldName, inner), { maxLength: 4 }).map((pairs) => Object.fromEntries(pairs)),
      fc.array(fc.tuple(inner, inner), { maxLength: 3 }).map((pairs) => new Map(pairs)),
      fc.array(inner, { maxLength: 3 }).map((items) => new Set(items)),
    ),
  };
}).value;
