import { Readable } from 'node:stream';
import {
  invalidArgument,
  invalidConfig,
  openCheckpointFiles,
  show,
  type CheckpointFiles,
} from '@statekeep/core/internal';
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
      const files = await openCheckpointFiles({ ...start.config, checkpointLocation: folder });
      try {
        await refuseLaterParts(files, start);
        await files.removeUnfinished('');
      } catch (error) {
        await files.close();
        throw error;
      }
      return {
        async write(rows, batchId) {
          if (rows.length === 0) return;
          const name = `part-${String(batchId).padStart(12, '0')}.jsonl`;
          if (await files.create(name, Readable.from(jsonLines(rows)))) return;
          if (!(start.replayed && batchId === start.batchId)) throw notOurs(files, name);
        },
        close: () => files.close(),
      };
    },
  };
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
    const lines = rows.slice(from, from + ROWS_PER_PIECE).map((row) => `${JSON.stringify(row ?? null, spellOut)}\n`);
    pieces.push(Buffer.from(lines.join('')));
  }
  return pieces;
}
