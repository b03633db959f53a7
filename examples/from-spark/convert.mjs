// Turns the rows that `statekeep read` gives for Spark's aggregation into those that job.mjs keeps.
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';

async function* converted(lines) {
  for await (const line of lines) {
    // Spark keeps a buffer for each function, in order: count; sum; and for avg, a sum and a count again.
    const { key, value } = JSON.parse(line);
    const buffers = {
      events: Number(value.count),
      total: value.sum === null ? null : Number(value.sum),
      average: { sum: value.sum_2, count: Number(value.count_2) },
    };
    yield `${JSON.stringify({ key: key.name, value: buffers })}\n`;
  }
}

await pipeline(converted(createInterface({ input: process.stdin })), process.stdout);
