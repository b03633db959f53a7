import { mkdirSync, utimesSync, writeFileSync } from 'node:fs';
import path from 'node:path';

const NAMES = ['a', 'Zoë', '東京', '😀x', null, '', 'naïve café', 'abcd', 'ÿ', 'tab\t"quote"', 'rr', 'sss'];

export const BATCHES = 3;

/** Ids drift, and one name stops coming, so each batch adds keys, updates others and lets some go. */
export function eventsOf(batch: number) {
  return Array.from({ length: 28 }, (_, index) => index - 14 + batch * 3)
    .map((id) => ({
      id,
      name: NAMES.at(id % 12)!,
      amount: id * 7 + batch,
      at: 1_700_000_000 + batch * 100 + Math.abs(id % 5),
    }))
    .filter(({ name }) => batch === 0 || name !== 'sss');
}

/** One file for each batch. Spark takes them in the order of their times. */
export function writeEvents(folder: string, batches = BATCHES): string {
  mkdirSync(folder, { recursive: true });
  for (let batch = 0; batch < batches; batch++) {
    const file = path.join(folder, `${batch}.jsonl`);
    writeFileSync(
      file,
      eventsOf(batch)
        .map((event) => `${JSON.stringify(event)}\n`)
        .join(''),
    );
    utimesSync(file, 1_700_000_000 + batch, 1_700_000_000 + batch);
  }
  return folder;
}
