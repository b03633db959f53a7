import BTree from 'sorted-btree';
import { inPages, ROW_OVERHEAD } from '../backend/paging';
import { compareBytes, type Bytes } from '../encoding/bytes';

export function sizeOfPosition(position: Bytes): number {
  return position.length + ROW_OVERHEAD;
}

/** All the positions of an index from `gte` to before `lt`. When they outgrow `maxBytes`, the highest go and `lt` comes down. */
export class Stretch {
  bytes = 0;
  private readonly tree = new BTree<Bytes, undefined>(undefined, compareBytes, 128);

  constructor(
    private readonly gte: Bytes,
    public lt: Bytes,
    private readonly maxBytes: number,
  ) {}

  covers(position: Bytes): boolean {
    return this.gte <= position && position < this.lt;
  }

  add(position: Bytes): void {
    if (this.covers(position) && this.tree.set(position, undefined)) this.bytes += sizeOfPosition(position);
    while (this.bytes > this.maxBytes && this.tree.size > 1) this.delete((this.lt = this.tree.maxKey() as Bytes));
  }

  delete(position: Bytes): void {
    if (this.tree.delete(position)) this.bytes -= sizeOfPosition(position);
  }

  *between(gte: Bytes, lt: Bytes): Generator<Bytes> {
    for (const position of this.tree.keys(gte)) {
      if (position >= lt) return;
      yield position;
    }
  }

  pages(gte: Bytes, lt: Bytes, limit: number): Generator<Bytes[]> {
    return inPages(this.between(gte, lt), sizeOfPosition, limit);
  }
}
