import { generator } from './generator.mjs';

const DAY = 86_400_000;

/**
 * A replayable source of the generator's first `count` events. An offset is the range of indexes in a batch.
 * One more event follows them, a day later, which takes the watermark past every window and auction.
 */
export function nexmarkSource({ count = 100_000, batchSize = 10_000, seed = 1, rate = 10_000 } = {}) {
  for (const [name, value] of Object.entries({ count, batchSize, seed, rate })) {
    if (!Number.isSafeInteger(value) || value < 1) throw new RangeError(`${name} must be a whole number from 1 up.`);
  }
  const eventAt = generator({ seed, rate });
  const end = { type: 'end', dateTime: eventAt(count).dateTime + DAY };

  return {
    name: 'nexmark',
    origin: `${count} events of seed ${seed}, at ${rate} a second`,
    async open({ offsets }) {
      let position = offsets.at(-1)?.to ?? 0;
      function read({ from, to }) {
        position = to;
        return Array.from({ length: to - from }, (_, i) => (from + i < count ? eventAt(from + i) : end));
      }
      return {
        async next() {
          if (position > count) return undefined;
          const offset = { from: position, to: Math.min(position + batchSize, count + 1) };
          return { rows: read(offset), offset };
        },
        replay: async (offset) => read(offset),
      };
    },
  };
}
