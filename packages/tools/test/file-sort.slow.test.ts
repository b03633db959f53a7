import path from 'node:path';
import { FileSort } from '../src/formats/file-sort';
import { all, newPath } from './rig';

test('sorts more than it holds in memory, group by group, and keeps equal keys in order', async () => {
  await using sort = await FileSort.open(path.dirname(newPath()));
  const ids = Array.from({ length: 8000 }, (_, id) => id);
  const keyOf = (id) => (id * 7919) % 1009;
  for (const id of ids) {
    const record = Buffer.alloc(10_000);
    record.writeUInt32LE(id);
    sort.add(id % 2, [keyOf(id)], record);
    await sort.drain();
  }
  for (const group of [1, 0, 2]) {
    const found = (await all(sort.read(group))).flat().map((record) => record.readUInt32LE());
    expect(found).toEqual(ids.filter((id) => id % 2 === group).sort((a, b) => keyOf(a) - keyOf(b)));
  }
});
