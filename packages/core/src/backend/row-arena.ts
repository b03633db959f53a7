import { holdsBytes, toBytes, writeBytes, type Bytes } from '../encoding/bytes';

// A row is the length of its key, the length of its value (both u32), the key and the value. Its address is one number.
const ROW_HEADER = 8;
const PAGE_BYTES = 2 ** 20;
const FIRST_PAGE_BYTES = 2 ** 10;
/** A larger row has a page to itself. */
const MAX_SHARED_BYTES = 2 ** 14;

/** Rounds up by at most an eighth, so that a freed place fits other rows of about that size. */
function roomFor(size: number): number {
  const step = Math.max(8, 1 << Math.max(0, 28 - Math.clz32(size)));
  return Math.ceil(size / step) * step;
}

/**
 * Rows in large buffers. The garbage collector never sees them, and an update that fits overwrites in place,
 * whereas each update of a string in a `Map` leaves garbage in the old generation.
 */
export class RowArena {
  /** The size of the pages, and of the part of them that rows take. */
  allocatedBytes = 0;
  usedBytes = 0;
  private readonly pages: (Buffer | undefined)[] = [];
  private readonly freePages: number[] = [];
  /** Free addresses, by the room that they have. */
  private readonly free = new Map<number, number[]>();
  private next = 0;
  private end = 0;

  add(key: Bytes, value: Bytes): number {
    const address = this.allocate(roomFor(ROW_HEADER + key.length + value.length));
    const [page, at] = [this.pageOf(address), address % PAGE_BYTES];
    page.writeUInt32LE(key.length, at);
    page.writeUInt32LE(value.length, at + 4);
    writeBytes(page, writeBytes(page, at + ROW_HEADER, key), value);
    return address;
  }

  /** Returns the row's address, which changes if the value needs other room. */
  replace(address: number, key: Bytes, value: Bytes): number {
    const [page, at] = [this.pageOf(address), address % PAGE_BYTES];
    if (roomFor(ROW_HEADER + key.length + value.length) !== this.roomAt(address)) {
      this.remove(address);
      return this.add(key, value);
    }
    page.writeUInt32LE(value.length, at + 4);
    writeBytes(page, at + ROW_HEADER + key.length, value);
    return address;
  }

  remove(address: number): void {
    const room = this.roomAt(address);
    this.usedBytes -= room;
    if (room > MAX_SHARED_BYTES) {
      this.allocatedBytes -= room;
      this.pages[address / PAGE_BYTES] = undefined;
      this.freePages.push(address / PAGE_BYTES);
    } else if (this.free.get(room)?.push(address) === undefined) this.free.set(room, [address]);
  }

  /** Reads two lines of the processor's cache. The result means nothing. */
  touch(address: number): number {
    const page = this.pageOf(address);
    const at = address % PAGE_BYTES;
    return (page[at] as number) + (page[Math.min(at + 64, page.length - 1)] as number);
  }

  hasKey(address: number, key: Bytes): boolean {
    const page = this.pageOf(address);
    const at = address % PAGE_BYTES;
    return page.readUInt32LE(at) === key.length && holdsBytes(page, at + ROW_HEADER, key);
  }

  valueAt(address: number): Bytes {
    const page = this.pageOf(address);
    const at = address % PAGE_BYTES;
    const start = at + ROW_HEADER + page.readUInt32LE(at);
    return toBytes(page, start, start + page.readUInt32LE(at + 4));
  }

  /** Copies a row into another arena, and returns its address there. */
  copyTo(other: RowArena, address: number): number {
    const [page, at] = [this.pageOf(address), address % PAGE_BYTES];
    return other.add(toBytes(page, at + ROW_HEADER, at + ROW_HEADER + page.readUInt32LE(at)), this.valueAt(address));
  }

  private pageOf(address: number): Buffer {
    return this.pages[Math.floor(address / PAGE_BYTES)] as Buffer;
  }

  private roomAt(address: number): number {
    const [page, at] = [this.pageOf(address), address % PAGE_BYTES];
    return roomFor(ROW_HEADER + page.readUInt32LE(at) + page.readUInt32LE(at + 4));
  }

  private allocate(room: number): number {
    this.usedBytes += room;
    if (room > MAX_SHARED_BYTES) return this.newPage(room);
    const reused = this.free.get(room)?.pop();
    if (reused !== undefined) return reused;
    if (this.next + room > this.end) {
      // Pages start small, because a provider may have hundreds of small tables.
      const size = Math.min(PAGE_BYTES, Math.max(FIRST_PAGE_BYTES, room, this.allocatedBytes));
      this.next = this.newPage(size);
      this.end = this.next + size;
    }
    return (this.next += room) - room;
  }

  private newPage(size: number): number {
    const index = this.freePages.pop() ?? this.pages.length;
    this.pages[index] = Buffer.allocUnsafeSlow(size);
    this.allocatedBytes += size;
    return index * PAGE_BYTES;
  }
}
