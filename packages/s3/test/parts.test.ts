import fc from 'fast-check';
import type { Bucket } from '../src/bucket';
import { createObject } from '../src/creating';
import { partsOf } from '../src/parts';

test('parts are full but for the last, and hold the stream even if it reuses its buffer', async () => {
  const property = fc.asyncProperty(
    fc.array(fc.uint8Array({ maxLength: 30 })),
    fc.integer({ min: 1, max: 12 }),
    async (pieces, partBytes) => {
      async function* reusing() {
        const buffer = new Uint8Array(30);
        for (const piece of pieces) {
          buffer.set(piece);
          yield buffer.subarray(0, piece.length);
        }
      }
      const parts = [];
      for await (const part of partsOf(reusing(), partBytes)) parts.push(part);

      const whole = Buffer.concat(pieces);
      const count = Math.ceil(whole.length / partBytes);
      expect(parts).toEqual(
        Array.from({ length: count }, (_, i) => whole.subarray(i * partBytes, (i + 1) * partBytes)),
      );
    },
  );
  await fc.assert(property, { seed: 1 });
});

test('a stream of more than 10,000 parts is refused with the remedy', async () => {
  const fakeBucket = {
    url: (key: string) => `s3://bucket/${key}`,
    sendsChecksums: async () => false,
    request: async () => ({}),
  } as unknown as Bucket;
  async function* bytes(count: number) {
    yield new Uint8Array(count);
  }
  expect(await createObject(fakeBucket, 'key', bytes(10_000), 1)).toBe(true);
  await expect(createObject(fakeBucket, 'key', bytes(10_001), 1)).rejects.toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining('Raise s3.partBytes'),
  });
});
