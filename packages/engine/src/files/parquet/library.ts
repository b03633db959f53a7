import { createRequire, Module } from 'node:module';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import type * as Hyparquet from 'hyparquet';
import type * as Compressors from 'hyparquet-compressors';
import type * as Pages from 'hyparquet/src/column.js';
import type * as Conversion from 'hyparquet/src/convert.js';

export type Library = typeof Hyparquet & typeof Pages & typeof Conversion & { compressors: Hyparquet.Compressors };

let library: Library | undefined;

/** Loaded with the first Parquet file, so that other queries do not pay for it. */
export function parquetLibrary(): Library {
  return (library ??= {
    ...(load('hyparquet') as typeof Hyparquet),
    ...(load('hyparquet/src/column.js') as typeof Pages),
    ...(load('hyparquet/src/convert.js') as typeof Conversion),
    compressors: {
      ...(load('hyparquet-compressors') as typeof Compressors).compressors,
      GZIP: (input, length) => gunzipSync(input, { maxOutputLength: length + 1 }),
      BROTLI: (input, length) => brotliDecompressSync(input, { maxOutputLength: length + 1 }),
    },
  });
}

/** These are ES modules. Node's own `require` loads them, but Jest replaces it everywhere except on a new `Module`. */
function load(name: string): unknown {
  const file = createRequire(__filename).resolve(name);
  return new Module(file).require(file);
}
