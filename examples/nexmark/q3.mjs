// Query 3, local item suggestion: the auctions in category 10 whose sellers live in Oregon, Idaho or California.
// The join has no bound in time, so it keeps every seller, and an auction waits for as long as its seller is unknown.
import { listState, valueState } from '@statekeep/engine';
import { isAuction, isPerson } from './events.mjs';

const STATES = ['OR', 'ID', 'CA'];

export function q3(events) {
  const sellers = events
    .filter((event) => isPerson(event) && STATES.includes(event.state))
    .map(({ id, name, city, state }) => ({ sellerId: id, seller: { name, city, state } }));
  const auctions = events
    .filter((event) => isAuction(event) && event.category === 10)
    .map(({ id, seller }) => ({ sellerId: seller, id }));

  return sellers
    .union(auctions)
    .groupByKey((row) => row.sellerId)
    .transformWithState({
      state: { seller: valueState(), waiting: listState() },
      async onRows(sellerId, rows, { state, emit }) {
        let seller = await state.seller.get();
        for (const row of rows) {
          if (row.seller) {
            seller = row.seller;
            await state.seller.update(seller);
            for await (const id of state.waiting.values()) emit({ ...seller, id });
            await state.waiting.clear();
          } else if (seller) emit({ ...seller, id: row.id });
          else await state.waiting.append(row.id);
        }
      },
    });
}
