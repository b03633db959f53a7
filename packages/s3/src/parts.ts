/** Copies a stream into parts of `partBytes`. The last may be shorter, and an empty stream gives none. */
export async function* partsOf(content: AsyncIterable<Uint8Array>, partBytes: number): AsyncGenerator<Buffer> {
  let part: Buffer | undefined;
  let filled = 0;
  for await (let piece of content) {
    while (piece.length > 0) {
      part ??= Buffer.allocUnsafe(partBytes);
      const taken = piece.subarray(0, partBytes - filled);
      part.set(taken, filled);
      filled += taken.length;
      piece = piece.subarray(taken.length);
      if (filled === partBytes) {
        yield part;
        part = undefined;
        filled = 0;
      }
    }
  }
  if (part !== undefined) yield part.subarray(0, filled);
}
