import { DuckDBInstance } from '@duckdb/node-api';

/** Times are epoch milliseconds, as in the events. `arrival` is an event's place in the stream. */
const TABLES = `
  CREATE TABLE person AS FROM event WHERE type = 'person';
  CREATE TABLE auction AS FROM event WHERE type = 'auction';
  CREATE TABLE bid AS FROM event WHERE type = 'bid';
  CREATE MACRO floor_to(ms, step) AS ms - ms % step;`;

export const SQL = {
  q3: `
    SELECT p.name, p.city, p.state, a.id
    FROM auction a JOIN person p ON p.id = a.seller
    WHERE a.category = 10 AND p.state IN ('OR', 'ID', 'CA')`,
  q4: `
    WITH sale AS (
      SELECT a.id, a.category, max(b.price) AS price
      FROM auction a JOIN bid b ON b.auction = a.id AND b.dateTime BETWEEN a.dateTime AND a.expires
      GROUP BY ALL)
    SELECT category, floor(avg(price)) AS final FROM sale GROUP BY category`,
  q5: `
    WITH counted AS (
      SELECT auction, floor_to(dateTime, 2000) - back AS start, count(*) AS num
      FROM bid, range(0, 10000, 2000) AS hop(back)
      GROUP BY ALL)
    SELECT auction, num FROM counted QUALIFY num = max(num) OVER (PARTITION BY start)`,
  q7: `
    WITH highest AS (SELECT floor_to(dateTime, 10000) AS start, max(price) AS price FROM bid GROUP BY ALL)
    SELECT auction, price, bidder, dateTime, extra
    FROM bid JOIN highest USING (price)
    WHERE dateTime BETWEEN start AND start + 10000`,
  q8: `
    SELECT DISTINCT p.id, p.name, floor_to(p.dateTime, 10000) AS starttime
    FROM person p JOIN auction a ON a.seller = p.id AND floor_to(a.dateTime, 10000) = floor_to(p.dateTime, 10000)`,
  // Nexmark leaves open which of two bids with the same price and time wins.
  q9: `
    SELECT a.id, a.itemName, a.description, a.initialBid, a.reserve, a.dateTime, a.expires, a.seller, a.category,
      a.extra, b.auction, b.bidder, b.price, b.dateTime AS bidDateTime, b.extra AS bidExtra
    FROM auction a JOIN bid b ON b.auction = a.id AND b.dateTime BETWEEN a.dateTime AND a.expires
    QUALIFY row_number() OVER (PARTITION BY a.id ORDER BY b.price DESC, b.dateTime, b.arrival) = 1`,
  // As in Flink and Spark, bids that are exactly a gap apart share a session.
  q11: `
    WITH
      marked AS (
        SELECT bidder, dateTime, dateTime - lag(dateTime) OVER (PARTITION BY bidder ORDER BY dateTime) > 10000 AS opens
        FROM bid),
      numbered AS (
        SELECT *, count(*) FILTER (opens) OVER (PARTITION BY bidder ORDER BY dateTime) AS session FROM marked)
    SELECT bidder, count(*) AS bidCount, min(dateTime) AS starttime, max(dateTime) + 10000 AS endtime
    FROM numbered GROUP BY bidder, session`,
};

/** Each query's rows, by its name, for the events in a file of JSON Lines. */
export async function batchResults(eventsFile: string) {
  const database = await DuckDBInstance.create(':memory:', { threads: '1', autoinstall_known_extensions: 'false' });
  const connection = await database.connect();
  try {
    await connection.run('CREATE TABLE event AS FROM read_json($eventsFile)', { eventsFile });
    await connection.run(TABLES);
    const results = {};
    for (const [name, sql] of Object.entries(SQL)) {
      const rows = await connection.runAndReadAll(`SELECT to_json(result) FROM (${sql}) result`);
      results[name] = rows.getRows().map(([json]) => JSON.parse(String(json)));
    }
    return results;
  } finally {
    connection.closeSync();
    database.closeSync();
  }
}
