import fc from 'fast-check';
import { CacheRing } from '../src/store/cache-ring';
import { RecordCache } from '../src/store/record-cache';

test('it never gives a stale record, or that of another store', () => {
  const length = fc.oneof({ weight: 10, arbitrary: fc.constantFrom(0, 8, 8, 30) }, fc.nat(300));
  const step = fc.tuple(fc.nat(1), fc.noBias(fc.nat(40)), fc.option(length, { freq: 60, nil: 'clear' }));
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 4000 }), fc.array(step, { maxLength: 500, size: 'max' }), (bytes, steps) => {
      const ring = new CacheRing(bytes);
      const stores = [0, 1].map(() => ({ cache: new RecordCache(ring), model: new Map() }));
      return steps.every(([store, number, size], i) => {
        const { cache, model } = stores[store];
        if (size === 'clear') {
          cache.clear();
          model.clear();
        } else {
          model.set(`\xff${number}`, `${i}`.padEnd(size, '\x80').slice(0, size));
          cache.set(`\xff${number}`, model.get(`\xff${number}`));
        }
        const isTrue = (key) => [undefined, model.get(key)].includes(cache.get(key));
        return (
          [...model.keys(), `\xff${number}`].every(isTrue) && stores[0].cache.bytes + stores[1].cache.bytes <= bytes
        );
      });
    }),
    { seed: 1, numRuns: 200 },
  );
});

test('a record that is in use stays while others pass through', () => {
  const cache = new RecordCache(new CacheRing(1_000_000));
  const record = 'r'.repeat(1000);
  cache.set('idle', record);
  let hits = 0;
  for (let i = 0; i < 5000; i++) {
    if (cache.get('busy') === record) hits++;
    cache.set('busy', record);
    cache.set(`passing ${i}`, record);
  }
  // A newcomer can take its place in the index, though seldom.
  expect(hits).toBeGreaterThan(4980);
  expect(cache.get('idle')).toBeUndefined();
});
