import { crc32 } from 'node:zlib';
import { StateStoreError } from '@statekeep/core';
import type { CheckpointFiles } from '@statekeep/core/internal';
import type { LogEntry, NumberedEntry } from './records';

export const LOG_FOLDER = 'log';

const FORMAT = 1;
const HEADER = /^statekeep-log (\d+) ([0-9a-f]{8})$/;

function pathOf(number: number): string {
  return `${LOG_FOLDER}/${String(number).padStart(12, '0')}`;
}

/** The numbers of the entries that exist, in order. */
export async function listEntries(files: CheckpointFiles): Promise<number[]> {
  const names = await files.list(LOG_FOLDER);
  return names
    .filter((name) => /^\d{12}$/.test(name))
    .map(Number)
    .sort((a, b) => a - b);
}

/** An entry is two lines: `statekeep-log <format> <checksum>`, then JSON. Returns false if the number is taken. */
export function createEntry(files: CheckpointFiles, number: number, entry: LogEntry): Promise<boolean> {
  const body = `${JSON.stringify(entry)}\n`;
  return files.create(pathOf(number), Buffer.from(`statekeep-log ${FORMAT} ${checksum(FORMAT, body)}\n${body}`));
}

export async function readEntry(files: CheckpointFiles, number: number): Promise<NumberedEntry | undefined> {
  const bytes = await files.read(pathOf(number));
  if (bytes === undefined) return undefined;
  const content = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const bodyStart = content.indexOf('\n') + 1;
  const [, format, sum] = HEADER.exec(content.toString('latin1', 0, Math.max(bodyStart - 1, 0))) ?? [];
  if (sum !== checksum(Number(format), content.subarray(bodyStart))) throw damaged(files, number, 'is damaged');
  if (Number(format) > FORMAT) {
    const message = `${files.locate(pathOf(number))} has format ${Number(format)}, and this release reads up to ${FORMAT}. Upgrade @statekeep/engine.`;
    throw new StateStoreError('UNSUPPORTED_FORMAT', message);
  }
  return { ...(JSON.parse(content.toString('utf8', bodyStart)) as LogEntry), number };
}

export async function hasEntry(files: CheckpointFiles, number: number): Promise<boolean> {
  return (await files.size(pathOf(number))) !== undefined;
}

export function removeEntry(files: CheckpointFiles, number: number): Promise<void> {
  return files.remove(pathOf(number));
}

export function damaged(files: CheckpointFiles, number: number, how: string): StateStoreError {
  const remedy = 'Find the last whole batch with `statekeep verify`, and go on from a `statekeep savepoint` of it.';
  return new StateStoreError('CORRUPT', `${files.locate(pathOf(number))} ${how}. ${remedy}`);
}

/** It covers the format too, so that a damaged number does not pass for a newer release's. */
function checksum(format: number, body: string | Uint8Array): string {
  return crc32(body, crc32(String(format)))
    .toString(16)
    .padStart(8, '0');
}
