import { crc32 } from 'node:zlib';
import { NumberedLog, type CheckpointFiles } from '@statekeep/checkpoint';
import { StateStoreError } from '@statekeep/core';
import { hasCode } from '@statekeep/core/for-packages';
import { verifyAdvice } from './advice';
import type { LogEntry, NumberedEntry } from './records';

export const LOG_FOLDER = 'log';

/** The newest that it reads. */
const FORMAT = 2;
const HEADER = /^statekeep-log (\d+) ([0-9a-f]{8})$/;

export function pathIn(folder: string, number: number): string {
  return `${folder}/${String(number).padStart(12, '0')}`;
}

/** The numbers of a folder's files, in order. */
export async function listNumbers(files: CheckpointFiles, folder: string): Promise<number[]> {
  const names = await files.list(folder);
  return names
    .filter((name) => /^\d{12}$/.test(name))
    .map(Number)
    .sort((a, b) => a - b);
}

export function entryLog(files: CheckpointFiles): NumberedLog<NumberedEntry> {
  const lastNumber = async () => (await listEntries(files)).at(-1);
  return new NumberedLog(files, {
    pathOf: (number) => pathIn(LOG_FOLDER, number),
    read: (number) => readEntry(files, number),
    idOf: ({ token }) => token,
    lastNumber,
    startsLog: async () => (await lastNumber()) === 0,
    missing: (number) => damaged(files, number, 'is listed but cannot be read'),
  });
}

/** A file is two lines: `statekeep-log <format> <checksum>`, then JSON. */
export function encodeRecord(record: unknown, format: number): Buffer {
  const body = `${JSON.stringify(record)}\n`;
  return Buffer.from(`statekeep-log ${format} ${checksum(format, body)}\n${body}`);
}

export async function readRecord<T>(files: CheckpointFiles, path: string): Promise<T | undefined> {
  const bytes = await files.read(path);
  if (bytes === undefined) return undefined;
  const content = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const bodyStart = content.indexOf('\n') + 1;
  const [, format, sum] = HEADER.exec(content.toString('latin1', 0, Math.max(bodyStart - 1, 0))) ?? [];
  if (sum !== checksum(Number(format), content.subarray(bodyStart))) throw damagedFile(files, path, 'is damaged');
  if (Number(format) > FORMAT) {
    const message = `${files.locate(path)} has format ${Number(format)}, and this release reads up to ${FORMAT}. Upgrade @statekeep/engine.`;
    throw new StateStoreError('UNSUPPORTED_FORMAT', message);
  }
  return JSON.parse(content.toString('utf8', bodyStart)) as T;
}

export function listEntries(files: CheckpointFiles): Promise<number[]> {
  return listNumbers(files, LOG_FOLDER);
}

export async function readEntry(files: CheckpointFiles, number: number): Promise<NumberedEntry | undefined> {
  const entry = await readRecord<LogEntry>(files, pathIn(LOG_FOLDER, number));
  return entry && { ...entry, number };
}

/** Damage to an old entry must not stop the query, which only wants to delete it. */
export function readUnlessDamaged(files: CheckpointFiles, number: number): Promise<NumberedEntry | undefined> {
  return unlessDamaged(readEntry(files, number));
}

export async function unlessDamaged<T>(reading: Promise<T>): Promise<T | undefined> {
  try {
    return await reading;
  } catch (error) {
    if (hasCode(error, 'CORRUPT')) return undefined;
    throw error;
  }
}

export function damaged(files: CheckpointFiles, number: number, how: string): DamagedLog {
  return damagedFile(files, pathIn(LOG_FOLDER, number), how);
}

export class DamagedLog extends StateStoreError {
  constructor(
    /** The message without its advice, for `verify`, which gives its own. */
    readonly finding: string,
    advice: string,
  ) {
    super('CORRUPT', `${finding} ${advice}`);
  }
}

function damagedFile(files: CheckpointFiles, path: string, how: string): DamagedLog {
  return new DamagedLog(`${files.locate(path)} ${how}.`, verifyAdvice(files.locate('')));
}

/** It covers the format too, so that a damaged number does not pass for a newer release's. */
function checksum(format: number, body: string | Uint8Array): string {
  return crc32(body, crc32(String(format)))
    .toString(16)
    .padStart(8, '0');
}
