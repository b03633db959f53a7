import { bytesCodec, jsonCodec, msgpackCodec, orderedKeyCodec } from '../src';
import { collect, FakeBackend } from './fake-backend';

const ID = {};
/** More than a string can hold. Its pages are never touched, so it takes no memory. */
const HUGE = new Uint8Array(540_000_000);
const HALF = 'x'.repeat(270_000_000);
const EXCEEDED = { code: 'LIMIT_EXCEEDED', message: expect.stringMatching(/^Store .*Make it smaller\.$/) };

/** 2^40 numbers, in a few hundred bytes. */
const SHARED = Array.from({ length: 40 }).reduce((half) => [half, half], 0);

const open = (options, traits) => new FakeBackend(traits).provider().getStore(ID, undefined, options);

test.each([
  ['bytes', {}, HUGE],
  ['bytes in an object', {}, { a: [HUGE] }],
  ['two long strings', {}, [HALF, HALF]],
  ['a value that repeats its parts', {}, SHARED],
  ['bytes through their codec', { valueCodec: bytesCodec }, HUGE],
  ['bytes through MessagePack', { valueCodec: msgpackCodec }, HUGE],
  ['two long strings as JSON', { valueCodec: jsonCodec }, [HALF, HALF]],
])('%s beyond what Node can hold give LIMIT_EXCEEDED, and the store goes on', async (_, options, value) => {
  const store = await open(options);
  await expect(store.put('a', value)).rejects.toMatchObject(EXCEEDED);
  expect(await store.commit()).toBe(1);
});

test('so does a value on a backend that claims to have no limit', async () => {
  const store = await open({}, { maxValueBytes: Infinity });
  await expect(store.put('a', HUGE)).rejects.toMatchObject(EXCEEDED);
});

test.each([
  ['no codec', {}],
  ['the codec for bytes', { keyCodec: bytesCodec }],
  ['the ordered codec', { keyCodec: orderedKeyCodec }],
])('so does a key with %s', async (_, options) => {
  await expect((await open(options)).get(HUGE)).rejects.toMatchObject(EXCEEDED);
});

test('so do metadata and an entry to restore', async () => {
  await expect((await open()).commit({ metadata: HUGE })).rejects.toMatchObject(EXCEEDED);
  const restoring = new FakeBackend().provider().restore(ID, 1, [{ key: 'a', value: HUGE }]);
  await expect(restoring).rejects.toMatchObject(EXCEEDED);
});

test('bytes of that size still bound a range', async () => {
  const store = await open();
  await store.putMany([
    [Uint8Array.of(0), 'below'],
    [Uint8Array.of(1), 'above'],
  ]);
  expect(await collect(store.iterator({ gte: HUGE }))).toEqual([[Uint8Array.of(1), 'above']]);
});

test('a list just within the limit is taken', async () => {
  const store = await open();
  await store.put('a', new Array(65_536).fill(0));
  expect(await store.get('a')).toHaveLength(65_536);
});
