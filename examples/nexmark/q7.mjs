// Query 7, highest bid: the bids at the highest price of each 10 seconds.
import { max } from '@statekeep/engine';
import { isBid } from './events.mjs';

export function q7(events) {
  const bids = events.filter(isBid);
  const highest = bids
    .groupByKey(() => 'all')
    .window({ size: '10 seconds' })
    .aggregate({ price: max((bid) => bid.price) }, { outputMode: 'append' });

  // A window's row has the event time of its last moment. Nexmark also takes a bid at the very end, just after that.
  const within = { before: '1 millisecond', after: '10 seconds' };
  const priceOf = (row) => row.price;
  return bids
    .map(({ auction, price, bidder, dateTime, extra }) => ({ auction, price, bidder, dateTime, extra }))
    .groupByKey(priceOf)
    .join(highest.groupByKey(priceOf), { within })
    .map(({ left }) => left);
}
