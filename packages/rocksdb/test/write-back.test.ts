import { WriteBack } from '../src/write-back';

function heldIn(layer, key) {
  const place = layer.find(key);
  return place === undefined ? [] : [layer.values[place]];
}

/** A write-back whose writes end when the test says so. */
function rig() {
  const writes = [];
  const back = new WriteBack((tables) => new Promise((resolve, reject) => writes.push({ tables, resolve, reject })));
  const seen = (key) =>
    back
      .layersOf('t')
      .flatMap((layer) => heldIn(layer, key))
      .slice(0, 1);
  return { back, writes, seen };
}

const rowsOf = (count, value) => Array.from({ length: count }, (_, i) => [`${i}`, value]);

test('rows stay readable until they are stored, and the newer hide the older', async () => {
  const { back, writes, seen } = rig();
  back.add('t', rowsOf(10_000, 'old'));
  back.useIdleTime();
  back.add('t', [['1', undefined]]);
  expect([seen('0'), seen('1')]).toStrictEqual([['old'], [undefined]]);
  back.add('t', [['2', 'new']]);
  back.add('t', [['2', 'newer']]);
  expect(seen('2')).toEqual(['newer']);
  writes[0].resolve();
  await back.idle();
  expect([seen('0'), seen('1')]).toStrictEqual([[], [undefined]]);
});

test('a write never overtakes the one before', async () => {
  const { back, writes } = rig();
  back.add('t', rowsOf(30_000, 'old'));
  await back.makeRoom();
  back.add('t', rowsOf(30_000, 'new'));
  back.useIdleTime();
  const room = back.makeRoom();
  await new Promise(setImmediate);
  expect(writes).toHaveLength(1);
  writes[0].resolve();
  await room;
  expect(writes.flatMap(({ tables }) => heldIn(tables.get('t'), '0'))).toEqual(['old', 'new']);
});

test('small commits are not held without end', async () => {
  const { back, writes } = rig();
  for (let i = 0; i < 100; i++) {
    back.add('t', [['same', `${i}`]]);
    await back.makeRoom();
  }
  expect(writes).toHaveLength(1);
});

test('after a failed write nothing more is stored, since the database would have a gap', async () => {
  const { back, writes, seen } = rig();
  back.add('t', rowsOf(10_000, 'old'));
  back.useIdleTime();
  writes[0].reject(new Error('IO error'));
  await expect(back.idle()).rejects.toThrow('IO error');
  back.add('u', rowsOf(10_000, 'new'));
  back.useIdleTime();
  await expect(back.flush()).rejects.toThrow('IO error');
  expect([writes.length, seen('0')]).toEqual([1, ['old']]);
});
