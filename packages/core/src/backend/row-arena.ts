import { holdsBytes, toBytes, writeBytes, type Bytes } from '../encoding/bytes';

// A row is the length of its key, the length of its value (both u32), the key and the value. Its address is one number.
const ROW_HEADER = 8;
const PAGE_BYTES = 2 ** 20;
const FIRST_PAGE_BYTES = 2 ** 10;
/** A larger row has a page to itself. */
const MAX_SHARED_BYTES = 2 ** 14;
/** Less waste than this is not worth moving rows for. */
const MIN_WASTED_BYTES = 2 ** 16;

const NO_PAGE = Buffer.alloc(0);

/** Rounds up by at most an eighth, so that a freed place fits other rows of about that size. */
function roomFor(size: number): number {
  const step = Math.max(8, 1 << Math.max(0, 28 - Math.clz32(size)));
  return Math.ceil(size / step) * step;
}

const indexOf = (address: number) => Math.floor(address / PAGE_BYTES);

/**
 * Rows in large buffers. The garbage collector never sees them, and an update that fits overwrites in place,
 * whereas each update of a string in a `Map` leaves garbage in the old generation.
 */
export class RowArena {
  allocatedBytes = 0;
  private usedBytes = 0;
  private readonly pages: Buffer[] = [];
  /** How much of each page rows take. */
  private readonly live: number[] = [];
  private readonly freePages: number[] = [];
  /** Pages that take no new rows, and go when their last has left. */
  private readonly retiring = new Set<number>();
  /** Free addresses, by the room that they have. */
  private readonly free = new Map<number, number[]>();
  private next = 0;
  private end = 0;

  add(key: Bytes, value: Bytes): number {
    const address = this.allocate(roomFor(ROW_HEADER + key.length + value.length));
    const page = this.pageOf(address);
    const at = address % PAGE_BYTES;
    page.writeUInt32LE(key.length, at);
    page.writeUInt32LE(value.length, at + 4);
    writeBytes(page, writeBytes(page, at + ROW_HEADER, key), value);
    return address;
  }

  /** Returns the row's address, which changes if the value needs other room. */
  replace(address: number, key: Bytes, value: Bytes): number {
    if (roomFor(ROW_HEADER + key.length + value.length) !== this.roomAt(address)) {
      this.remove(address);
      return this.add(key, value);
    }
    const page = this.pageOf(address);
    const at = address % PAGE_BYTES;
    page.writeUInt32LE(value.length, at + 4);
    writeBytes(page, at + ROW_HEADER + key.length, value);
    return address;
  }

  remove(address: number): void {
    const index = indexOf(address);
    const room = this.roomAt(address);
    this.use(index, -room);
    if (room > MAX_SHARED_BYTES || this.retiring.has(index)) {
      if (this.live[index] === 0) this.dropPage(index);
    } else if (this.free.get(room)?.push(address) === undefined) this.free.set(room, [address]);
  }

  /** Whether there are pages to empty with `moveIfRetiring`. If most of the arena is waste, that is all its shared pages. */
  wantsCompaction(): boolean {
    const wasted = this.allocatedBytes - this.usedBytes;
    if (this.retiring.size === 0 && wasted > Math.max(MIN_WASTED_BYTES, 2 * this.usedBytes)) {
      this.free.clear();
      this.next = this.end = 0;
      this.pages.forEach((page, index) => {
        if (page === NO_PAGE || this.live[index] === page.length) return;
        if (this.live[index] === 0) this.dropPage(index);
        else this.retiring.add(index);
      });
    }
    return this.retiring.size > 0;
  }

  /** Returns the row's address. */
  moveIfRetiring(address: number): number {
    if (!this.retiring.has(indexOf(address))) return address;
    const room = this.roomAt(address);
    const moved = this.allocate(room);
    const at = address % PAGE_BYTES;
    this.pageOf(address).copy(this.pageOf(moved), moved % PAGE_BYTES, at, at + room);
    this.remove(address);
    return moved;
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

  private pageOf(address: number): Buffer {
    return this.pages[indexOf(address)] as Buffer;
  }

  private roomAt(address: number): number {
    const page = this.pageOf(address);
    const at = address % PAGE_BYTES;
    return roomFor(ROW_HEADER + page.readUInt32LE(at) + page.readUInt32LE(at + 4));
  }

  private allocate(room: number): number {
    const address = room > MAX_SHARED_BYTES ? this.newPage(room) : (this.free.get(room)?.pop() ?? this.append(room));
    this.use(indexOf(address), room);
    return address;
  }

  private append(room: number): number {
    if (this.next + room > this.end) {
      // Pages start small, because a provider may have hundreds of small tables.
      const size = Math.min(PAGE_BYTES, Math.max(FIRST_PAGE_BYTES, room, Math.ceil(this.usedBytes / 2)));
      this.next = this.newPage(size);
      this.end = this.next + size;
    }
    return (this.next += room) - room;
  }

  private use(index: number, bytes: number): void {
    this.usedBytes += bytes;
    this.live[index] = (this.live[index] ?? 0) + bytes;
  }

  private newPage(size: number): number {
    const index = this.freePages.pop() ?? this.pages.length;
    this.pages[index] = Buffer.allocUnsafeSlow(size);
    this.allocatedBytes += size;
    return index * PAGE_BYTES;
  }

  private dropPage(index: number): void {
    this.allocatedBytes -= (this.pages[index] as Buffer).length;
    this.pages[index] = NO_PAGE;
    this.retiring.delete(index);
    this.freePages.push(index);
  }
}
