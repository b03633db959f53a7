import fc from 'fast-check';
import { RowMap } from '../src/backend/row-map';

test('it behaves as a Map does, through growth, shrinking and values of every size', () => {
  const length = fc.oneof({ weight: 20, arbitrary: fc.nat(300) }, fc.integer({ min: 15_000, max: 18_000 }));
  const step = fc.tuple(fc.noBias(fc.nat(80)), fc.option(length, { freq: 2, nil: undefined }));
  const keys = Array.from({ length: 81 }, (_, number) => `\xff${number}`);
  fc.assert(
    fc.property(fc.array(fc.array(step, { maxLength: 100, size: 'max' }), { maxLength: 8 }), (batches) => {
      const [rows, model, present] = [new RowMap(), new Map(), new Set()];
      for (const [batch, steps] of batches.entries()) {
        const changes = steps.map(([number, size], i) => [
          keys[number],
          size === undefined ? undefined : `${batch}.${i}`.padEnd(size, '\x80'),
        ]);
        rows.apply(changes, (key, isNew) => {
          if (present.has(key) === isNew) throw new Error(`${key} was reported wrongly`);
          if (!present.delete(key)) present.add(key);
        });
        for (const [key, value] of changes) model.set(key, value);
        const values = rows.get(keys);
        if (keys.some((key, i) => values[i] !== model.get(key) || present.has(key) === (values[i] === undefined)))
          return false;
      }
      return rows.size === present.size;
    }),
    { seed: 1, numRuns: 200 },
  );
});

test('memory comes back when most rows have gone, and the others stay', () => {
  const rows = new RowMap();
  const all = Array.from({ length: 40_000 }, (_, i) => [`${i}`, `${i}`.padEnd(1000)]);
  rows.apply(all, () => {});
  const full = rows.bytes;
  const kept = all.filter((_, i) => i % 100 === 0);
  rows.apply(
    all.filter((_, i) => i % 100 > 0).map(([key]) => [key, undefined]),
    () => {},
  );
  expect(rows.bytes).toBeLessThan(full / 2);
  expect(rows.get(kept.map(([key]) => key))).toEqual(kept.map(([, value]) => value));
});

test('values that keep growing leave little waste behind, and an emptied map holds almost nothing', () => {
  const rows = new RowMap();
  const keys = Array.from({ length: 1000 }, (_, i) => `${i}`);
  const valuesOf = (length) => keys.map((key) => key.padEnd(length));
  for (let length = 20; length <= 1200; length += 20) {
    const changes = valuesOf(length).map((value, i) => [keys[i], value]);
    for (let from = 0; from < keys.length; from += 10) rows.apply(changes.slice(from, from + 10), () => {});
    expect(rows.bytes).toBeLessThan(200_000 + 5 * keys.length * length);
    expect(rows.get(keys)).toEqual(valuesOf(length));
  }
  rows.apply(
    keys.map((key) => [key, undefined]),
    () => {},
  );
  expect(rows.bytes).toBeLessThan(100_000);
});
