// Query 5, hot items: every 2 seconds, the auctions that had the most bids in the last 10.
import { aggregator, count } from '@statekeep/engine';
import { isBid } from './events.mjs';

/** The rows with the highest `num`: all of them, if there is a tie. */
const leaders = aggregator({
  name: 'leaders',
  initial: () => [],
  add(rows, row) {
    if (rows.length === 0 || row.num > rows[0].num) return [row];
    return row.num === rows[0].num ? [...rows, row] : rows;
  },
  result: (rows) => rows,
});

export function q5(events) {
  const counts = events
    .filter(isBid)
    .groupByKey((bid) => bid.auction)
    .window({ size: '10 seconds', slide: '2 seconds' })
    .aggregate({ num: count() }, { outputMode: 'append' })
    .map(({ key, num }) => ({ auction: key, num }));

  // A count's event time is the last moment of its window, so one step of 2 seconds holds the counts of one window.
  return counts
    .groupByKey(() => 'all')
    .window({ size: '2 seconds' })
    .aggregate({ leaders }, { outputMode: 'append' })
    .flatMap((step) => step.leaders);
}
