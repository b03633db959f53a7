import path from 'node:path';
import { Readable } from 'node:stream';
import { openCheckpointFiles, type CheckpointFiles } from '@statekeep/checkpoint';
import { messageOf, StateStoreError } from '@statekeep/core';
import { invalidArgument, invalidConfig, show } from '@statekeep/core/for-packages';
import type { Sink, SinkStart } from '../sink';
import { spellOut } from './json';

const PART = /^part-(\d{12})\.jsonl$/;
const ROWS_PER_PIECE = 4096;

/**
 * Writes each batch that has rows as JSON Lines, to `part-<batchId>.jsonl` in a folder or under an `s3://` URL.
 * A file appears whole and is never replaced, so output is exactly-once. The folder belongs to one checkpoint.
 */
export function fileSink(folder: string | URL): Sink<unknown> {
  if (!(folder instanceof URL) && (typeof folder !== 'string' || folder === ''))
    throw invalidArgument(`fileSink needs a folder or a URL, not ${show(folder)}.`);
  return {
    async open(start) {
      const files = await openCheckpointFiles({ ...start.config, checkpointLocation: folder }).catch(rethrowAsOurs);
      try {
        await refuseLoop(files, start);
        await refuseLaterParts(files, start);
        await files.removeUnfinished('');
      } catch (error) {
        await files.close();
        rethrowAsOurs(error);
      }
      return {
        async write(rows, batchId) {
          const name = partName(batchId);
          const pieces = jsonLines(rows);
          if (rows.length > 0 && (await files.create(name, Readable.from(pieces)).catch(rethrowAsOurs))) return;
          if (start.isRevised?.() === true) await refuseOutdatedPart(files, name, pieces);
          if (rows.length > 0 && !(start.replayed && batchId === start.batchId)) throw notOurs(files, name);
        },
        close: () => files.close(),
      };
    },
  };
}

function partName(batchId: number): string {
  return `part-${String(batchId).padStart(12, '0')}.jsonl`;
}

/** The folder is opened as a checkpoint's would be, so its errors name that option. */
function rethrowAsOurs(error: unknown): never {
  if (!(error instanceof StateStoreError) || !error.message.includes('checkpointLocation')) throw error;
  const message = error.message.replace(/(?<=^| )checkpointLocation(?= )/g, "fileSink's location");
  throw new StateStoreError(error.code, message, { cause: error });
}

async function refuseLoop(files: CheckpointFiles, { batchId, isInput }: SinkStart): Promise<void> {
  const part = files.locate(partName(batchId));
  if (!path.isAbsolute(part) || (await isInput?.(part)) !== true) return;
  throw invalidConfig(
    `fileSink would write ${part}, which the query's source would read as input. Give fileSink a folder outside the source's, or a subfolder whose name starts with _.`,
  );
}

/** The state is about to commit with the mended rows. A part is never replaced, since someone may have read it. */
async function refuseOutdatedPart(files: CheckpointFiles, name: string, pieces: Buffer[]): Promise<void> {
  const written = await files.read(name);
  if (written === undefined || Buffer.concat(pieces).equals(written)) return;
  throw invalidArgument(
    `${files.locate(name)} was written before the input of its batch was changed. Delete that file to have it written again, or put the input back as it was.`,
  );
}

/** Such a file would pass for a batch that was already written, and that batch's rows would be lost. */
async function refuseLaterParts(files: CheckpointFiles, { batchId, replayed }: SinkStart): Promise<void> {
  const firstUnwritten = replayed ? batchId + 1 : batchId;
  const later = (await files.list('')).sort().find((name) => Number(PART.exec(name)?.[1]) >= firstUnwritten);
  if (later !== undefined) throw notOurs(files, later);
}

function notOurs(files: CheckpointFiles, name: string): Error {
  return invalidConfig(
    `${files.locate(name)} is from a batch that this checkpoint has not run. Give fileSink another folder, or move that file and the later ones away.`,
  );
}

/** In pieces, because one string cannot hold a large batch. */
function jsonLines(rows: readonly unknown[]): Buffer[] {
  const pieces: Buffer[] = [];
  for (let from = 0; from < rows.length; from += ROWS_PER_PIECE) {
    const lines = rows.slice(from, from + ROWS_PER_PIECE).map(jsonLine);
    pieces.push(Buffer.from(lines.join('')));
  }
  return pieces;
}

function jsonLine(row: unknown): string {
  try {
    return `${JSON.stringify(row ?? null, spellOut)}\n`;
  } catch (error) {
    const reason = messageOf(error).split('\n', 1).join('');
    throw invalidArgument(`fileSink cannot write ${show(row)} as JSON (${reason}). Map such rows to plain data first.`);
  }
}
