import { SHORT_BYTES, toBytes, writeBytes, type Bytes } from './bytes';

const USUAL_BYTES = 4096;

/** Joins short pieces in a reused buffer. With `+` the result would be a tree of strings, which its first use has to flatten. */
export class BytesBuilder {
  private buffer = Buffer.allocUnsafeSlow(USUAL_BYTES);
  private end = 0;

  /** Returns what `write` has added. Calls may nest. */
  build<T>(write: (item: T) => void, item: T): Bytes {
    const start = this.end;
    try {
      write(item);
      return toBytes(this.buffer, start, this.end);
    } finally {
      this.end = start;
      if (start === 0 && this.buffer.length > USUAL_BYTES) this.buffer = Buffer.allocUnsafeSlow(USUAL_BYTES);
    }
  }

  add(bytes: Bytes): void {
    this.end = writeBytes(this.reserve(bytes.length), this.end, bytes);
  }

  /** Adds a text if it is short and is ASCII without NUL, and so needs no encoding. */
  addIfPlain(text: string): boolean {
    if (text.length > 2 * SHORT_BYTES) return false;
    const buffer = this.reserve(text.length);
    for (let i = 0; i < text.length; i++) {
      const unit = text.charCodeAt(i);
      if (unit === 0 || unit > 0x7f) return false;
      buffer[this.end + i] = unit;
    }
    this.end += text.length;
    return true;
  }

  private reserve(length: number): Buffer {
    if (this.end + length > this.buffer.length) this.buffer = Buffer.concat([this.buffer], 2 * (this.end + length));
    return this.buffer;
  }
}
