// The types of Kafka's protocol, for the two messages that KafkaJS does not handle well enough.

export class WireReader {
  private at = 0;

  constructor(private readonly buffer: Buffer) {}

  skip(length: number): this {
    this.at += length;
    return this;
  }

  bytes(length: number): Buffer {
    return this.buffer.subarray(this.at, (this.at += length));
  }

  int16(): number {
    return this.bytes(2).readInt16BE();
  }

  int32(): number {
    return this.bytes(4).readInt32BE();
  }

  int64(): bigint {
    return this.bytes(8).readBigInt64BE();
  }

  /** Of a compact string or array. It is -1 for null. */
  compactLength(): number {
    return this.varint() - 1;
  }

  compactString(): string | null {
    const length = this.compactLength();
    return length < 0 ? null : this.bytes(length).toString();
  }

  skipTaggedFields(): this {
    for (let fields = this.varint(); fields > 0; fields--) {
      this.varint();
      this.skip(this.varint());
    }
    return this;
  }

  private varint(): number {
    const byte = this.bytes(1).readUInt8();
    return byte < 0x80 ? byte : byte - 0x80 + 0x80 * this.varint();
  }
}

export const NO_TAGGED_FIELDS = Buffer.of(0);

export function int32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}

export function compactLength(length: number): Buffer {
  return Buffer.from(varint(length + 1));
}

export function compactString(text: string): Buffer {
  return Buffer.concat([compactLength(Buffer.byteLength(text)), Buffer.from(text)]);
}

function varint(value: number): number[] {
  return value < 0x80 ? [value] : [0x80 | (value & 0x7f), ...varint(value >>> 7)];
}
