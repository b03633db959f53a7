import { promises as fs } from 'node:fs';
import { messageOf, StateStoreError } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';
import { detectEncoding } from '@statekeep/files';
import { getProperties } from 'properties-file';

const MAX_BYTES = 1024 * 1024;

/** Reads a file in the syntax of Java's properties, such as spark-defaults.conf. No error repeats its text, which may be secret. */
export async function readProperties(file: string): Promise<Record<string, string>> {
  const refusal = (problem: string) =>
    new StateStoreError('INVALID_CONFIG', `The properties file ${show(file)} ${problem}`);
  const bytes = await readStart(file).catch((error: unknown) => {
    throw refusal(`cannot be read (${messageOf(error)}).`);
  });
  if (bytes.length > MAX_BYTES) throw refusal('is larger than 1 MiB. Name a file of settings.');

  let text: string;
  try {
    // Java's own default is Latin-1, so falling back on it needs no warning.
    const encoding = detectEncoding(bytes, undefined, () => undefined);
    const body = bytes.subarray(encoding.markBytes);
    text = encoding.decoderOf(body)(0, encoding.unitsOf(body).length);
  } catch {
    throw refusal('is not in UTF-8, UTF-16 or Latin-1. Save it as UTF-8.');
  }
  try {
    // Spark trims values, and Java does not.
    return Object.fromEntries(Object.entries(getProperties(text)).map(([key, value]) => [key, value.trim()]));
  } catch {
    const line = text
      .split(/\r\n?|\n/)
      .findIndex((one) => /^(?!\s*[#!]).*(?<!\\)(\\\\)*\\u(?![0-9a-fA-F]{4})/.test(one));
    throw refusal(`has a \\u without four hex digits on line ${line + 1}. Write a backslash as \\\\.`);
  }
}

/** It may be a pipe, which has no size to ask for. */
async function readStart(file: string): Promise<Buffer> {
  await using handle = await fs.open(file);
  const pieces: Buffer[] = [];
  for await (const piece of handle.createReadStream({ end: MAX_BYTES })) pieces.push(piece as Buffer);
  return Buffer.concat(pieces);
}
