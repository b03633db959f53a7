import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { newFolder } from '../../packages/engine/test/rig';

export interface Flight {
  date: string;
  delay: number;
  origin: string;
  destination: string;
}

const BATCHES = 5;

export const flights: Flight[] = JSON.parse(
  readFileSync(path.join(__dirname, '../../packages/tools/data/flights-20k.json'), 'utf8'),
);

/** The rows are in order of time. Every 7th comes a batch after its turn and every 11th two, so many are late. */
export function outOfOrder<T>(rows: T[]): T[][] {
  return Array.from({ length: BATCHES }, (_, batch) =>
    rows.filter((_, i) => {
      const lag = i % 11 === 0 ? 2 : Number(i % 7 === 0);
      return Math.min(Math.floor((i * BATCHES) / rows.length) + lag, BATCHES - 1) === batch;
    }),
  );
}

/** A new folder with a file for each batch, which Spark reads in that order. */
export function folderOf(batches: unknown[][]): string {
  const folder = newFolder();
  batches.forEach((rows, i) => {
    const file = path.join(folder, `${i}.json`);
    writeFileSync(file, rows.map((row) => JSON.stringify(row)).join('\n'));
    // Spark takes the oldest file first.
    utimesSync(file, 1e9 + i, 1e9 + i);
  });
  return folder;
}
