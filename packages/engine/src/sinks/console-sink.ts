import { inspect } from 'node:util';
import { checkOptionNames, invalidArgument, show } from '@statekeep/core/for-packages';
import type { Sink } from '../sink';
import { foreachBatchSink } from './foreach-batch-sink';

const ONE_LINE = { depth: 4, breakLength: Infinity, compact: true };

/** Prints each batch's first rows, 20 by default, one to a line and with control characters escaped. */
export function consoleSink(options: { maxRows?: number } = {}): Sink<unknown> {
  checkOptionNames('consoleSink', options, ['maxRows']);
  const { maxRows = 20 } = options;
  if (!(maxRows >= 0)) throw invalidArgument(`maxRows must be a number from 0 up, not ${show(maxRows)}.`);
  return foreachBatchSink((rows, batchId) => {
    const lines = rows.slice(0, maxRows).map((row) => `  ${inspect(row, ONE_LINE)}`);
    if (rows.length > lines.length) lines.push(`  and ${rows.length - lines.length} more`);
    console.log([`Batch ${batchId}: ${rows.length} ${rows.length === 1 ? 'row' : 'rows'}`, ...lines].join('\n'));
  });
}
