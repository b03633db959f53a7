import { ByteSink } from '../bytes/byte-sink';
import { Cursor } from '../bytes/cursor';
import { Malformed } from '../bytes/errors';
import { asciiJson, MAX_UTF_BYTES, readUtf, writeUtf } from '../bytes/java-text';
import { parseObject, versionOf } from '../bytes/json';
import { columnsOf } from '../rows/layout';
import type { StructType } from '../rows/schema';
import { storePath } from '../state/store-folder';

export interface Schemas {
  readonly key: StructType;
  readonly value: StructType;
}

export function schemaPath(operatorId: number, storeName: string): string {
  return `${storePath(operatorId, 0, storeName)}/_metadata/schema`;
}

/** Version 1 holds each schema as one Java string, and version 2 as a count of such pieces and then the pieces. */
export function parseSchemaFile(bytes: Buffer): Schemas {
  const cursor = new Cursor(bytes);
  const version = versionOf(readUtf(cursor), 'schema file', 2);
  const next = () => {
    let text = '';
    for (let pieces = version === 1 ? 1 : cursor.intBE(4); pieces > 0; pieces--) text += readUtf(cursor);
    const schema = parseObject(text);
    if (schema['type'] !== 'struct') throw new Malformed('holds a schema that is not a struct');
    columnsOf(schema);
    return schema as unknown as StructType;
  };
  return { key: next(), value: next() };
}

/** Writes version 1 where it fits, since Spark 3.1 reads no other. */
export function formatSchemaFile({ key, value }: Schemas): Buffer {
  const texts = [asciiJson(key), asciiJson(value)];
  const long = texts.some((text) => text.length > MAX_UTF_BYTES);
  const sink = new ByteSink();
  writeUtf(sink, long ? 'v2' : 'v1');
  for (const text of texts) {
    if (long) sink.intBE(Math.ceil(text.length / MAX_UTF_BYTES), 4);
    for (let at = 0; at < text.length; at += MAX_UTF_BYTES) writeUtf(sink, text.slice(at, at + MAX_UTF_BYTES));
  }
  return sink.view();
}
