/** Below this, a loop beats the call into native code. */
const SHORT = 48;

/** A buffer that grows as it is written. What is reserved and not written is zero. */
export class ByteSink {
  /** Replaced when it grows, so read it after each `reserve`. */
  bytes: Buffer;
  length = 0;

  constructor(capacity = 256) {
    this.bytes = Buffer.alloc(capacity);
  }

  /** Returns where the new bytes start. */
  reserve(length: number): number {
    const start = this.length;
    this.length += length;
    if (this.length > this.bytes.length) {
      const larger = Buffer.alloc(Math.max(this.length, Math.ceil(this.bytes.length * 1.5)));
      this.bytes.copy(larger, 0, 0, start);
      this.bytes = larger;
    }
    return start;
  }

  append(source: Uint8Array, start = 0, end = source.length): this {
    let at = this.reserve(end - start);
    const { bytes } = this;
    if (end - start > SHORT) bytes.set(source.subarray(start, end), at);
    else for (let from = start; from < end; from++) bytes[at++] = source[from] as number;
    return this;
  }

  uintLE(value: number, width: number): this {
    const at = this.reserve(width);
    this.bytes.writeUIntLE(value, at, Math.min(width, 6));
    return this;
  }

  intBE(value: number, width: number): this {
    const at = this.reserve(width);
    this.bytes.writeIntBE(value, at, width);
    return this;
  }

  varint(value: number): this {
    for (; value >= 128; value = Math.floor(value / 128)) this.uintLE((value % 128) + 128, 1);
    return this.uintLE(value, 1);
  }

  /** What has been written. It stays as it is until `clear`. */
  view(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  clear(): void {
    this.bytes.fill(0, 0, this.length);
    this.length = 0;
  }
}
