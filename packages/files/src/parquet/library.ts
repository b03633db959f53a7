import { createRequire, Module } from 'node:module';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import type * as Hyparquet from 'hyparquet';
import type * as Columns from 'hyparquet/src/column.js';
import type * as Conversion from 'hyparquet/src/convert.js';
import type * as Pages from 'hyparquet/src/datapage.js';
import type * as Compressors from 'hyparquet-compressors';

type Library = typeof Hyparquet &
  typeof Columns &
  typeof Pages &
  typeof Conversion & { compressors: Hyparquet.Compressors };

let library: Library | undefined;

/** Loaded with the first Parquet file, so that other queries do not pay for it. */
export function parquetLibrary(): Library {
  return (library ??= loadLibrary());
}

/** hyparquet's main entry reads no single page. Its version is pinned for the inner modules, and the Parquet tests run them. */
function loadLibrary(): Library {
  const { compressors, decompressLz4Raw } = load('hyparquet-compressors') as typeof Compressors;
  return {
    ...(load('hyparquet') as typeof Hyparquet),
    ...(load('hyparquet/src/column.js') as typeof Columns),
    ...(load('hyparquet/src/datapage.js') as typeof Pages),
    ...(load('hyparquet/src/convert.js') as typeof Conversion),
    compressors: {
      ...compressors,
      // The library fails on an empty block, which is the dictionary of a column of nulls.
      LZ4_RAW: (input, length) => (length === 0 ? new Uint8Array() : decompressLz4Raw(input, length)),
      GZIP: (input, length) => gunzipSync(input, { maxOutputLength: length + 1 }),
      BROTLI: (input, length) => brotliDecompressSync(input, { maxOutputLength: length + 1 }),
    },
  };
}

/** These are ES modules, which only Node's own `require` loads. A new `Module` has that one even in a user's Jest tests. */
function load(name: string): unknown {
  const file = createRequire(__filename).resolve(name);
  return new Module(file).require(file);
}
