import fc from 'fast-check';

/** A DDL type, with the values that reading can give for it. */
export interface Typed {
  ddl: string;
  values: fc.Arbitrary<unknown>;
}

const integer = (bits: number) => fc.integer({ min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 });
const long = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String);
const hex = fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('hex'));
const oddNumbers = fc.constantFrom('NaN', 'Infinity', '-Infinity', '-0');
const doubles = fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0);
const orNull = ({ values }: Typed) => fc.option(values, { freq: 4 });

function decimal(precision: number, scale: number): Typed {
  const limit = 10n ** BigInt(precision) - 1n;
  const unit = 10n ** BigInt(scale);
  const values = fc.bigInt(-limit, limit).map((unscaled) => {
    const size = unscaled < 0n ? -unscaled : unscaled;
    return `${unscaled < 0n ? '-' : ''}${size / unit}${scale ? `.${String(size % unit).padStart(scale, '0')}` : ''}`;
  });
  return { ddl: `DECIMAL(${precision},${scale})`, values };
}

const scalars = fc.constantFrom<Typed>(
  { ddl: 'BOOLEAN', values: fc.boolean() },
  { ddl: 'TINYINT', values: integer(8) },
  { ddl: 'SMALLINT', values: integer(16) },
  ...['INT', 'DATE', 'INTERVAL YEAR TO MONTH'].map((ddl) => ({ ddl, values: integer(32) })),
  ...['BIGINT', 'TIMESTAMP', 'TIMESTAMP_NTZ', 'INTERVAL DAY TO SECOND', 'TIME(6)'].map((ddl) => ({
    ddl,
    values: long,
  })),
  {
    ddl: 'FLOAT',
    values: fc.oneof(
      oddNumbers,
      integer(16).map((hundredths) => hundredths / 100),
    ),
  },
  { ddl: 'DOUBLE', values: fc.oneof(oddNumbers, doubles) },
  ...[decimal(5, 5), decimal(18, 2), decimal(19, 0), decimal(38, 18)],
  {
    ddl: 'STRING',
    values: fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('\ufffd', '\ufeffa', { hex: 'c328' })),
  },
  { ddl: 'BINARY', values: hex },
  { ddl: 'INTERVAL', values: fc.record({ months: integer(32), days: integer(32), micros: long }) },
  { ddl: 'VARIANT', values: fc.record({ value: hex, metadata: hex }) },
);

function structOf(types: Typed[]): Typed {
  return {
    ddl: `STRUCT<${types.map(({ ddl }, at) => `f${at}: ${ddl}`).join(', ')}>`,
    values: fc
      .tuple(...types.map(orNull))
      .map((cells) => Object.fromEntries(cells.map((cell, at) => [`f${at}`, cell]))),
  };
}

function types(depth: number): fc.Arbitrary<Typed> {
  if (depth === 0) return scalars;
  const inner = types(depth - 1);
  return fc.oneof(
    { weight: 4, arbitrary: scalars },
    inner.map((element) => ({ ddl: `ARRAY<${element.ddl}>`, values: fc.array(orNull(element), { maxLength: 4 }) })),
    fc.tuple(scalars, inner).map(([key, value]) => ({
      ddl: `MAP<${key.ddl}, ${value.ddl}>`,
      values: fc.uniqueArray(fc.tuple(key.values, orNull(value)), { maxLength: 3, selector: ([item]) => item }),
    })),
    fc.array(inner, { maxLength: 3 }).map(structOf),
  );
}

/** Some have more than 64 fields, and so a second word of null bits. */
export const schemaAndRow = fc
  .oneof({ weight: 9, arbitrary: fc.array(types(2)) }, fc.array(scalars, { minLength: 63, maxLength: 66 }))
  .map(structOf)
  .chain(({ ddl, values }) => values.map((row) => ({ ddl, row })));
