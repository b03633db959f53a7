// Query 4, average price for a category: the mean of the winning bids, in whole cents.
// A category gets a new row whenever some of its auctions close, so its last row is the answer.
import { mean } from '@statekeep/engine';
import { q9 as winningBids } from './q9.mjs';

export function q4(events) {
  return winningBids(events)
    .groupByKey((sale) => sale.category)
    .aggregate({ price: mean((sale) => sale.price) })
    .map(({ key, price }) => ({ category: key, final: Math.floor(price) }));
}
