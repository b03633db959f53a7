import { setTimeout as sleep } from 'node:timers/promises';
import { markEnds, markHidden, type FetchAnswer } from './fetch-answer';
import { replaceSender, senderOf, withCluster, type Broker } from './internals';

/** KafkaJS fetches the missing offset again at once. */
const OUT_OF_RANGE_PAUSE_MS = 100;

/**
 * A consumer without the faults of KafkaJS 2.2 that no option turns off.
 * An answer to a fetch is dropped if `seeks` changed while it was on its way.
 */
export function repairedConsumer<C>(client: { consumer(config: object): C }, seeks: () => number, config: object): C {
  const [consumer, cluster] = withCluster(client, (kafka) => kafka.consumer(config));
  const mended = new WeakSet<Broker>();
  const findBroker = cluster.findBroker.bind(cluster);
  cluster.findBroker = async (node) => {
    const broker = await findBroker(node);
    if (!mended.has(broker)) mended.add(mend(broker, seeks));
    return broker;
  };
  return consumer;
}

function mend(broker: Broker, seeks: () => number): Broker {
  // When an offset is out of range, KafkaJS commits another, whatever autoCommit says. That would erase the commit record.
  broker.offsetCommit = () => sleep(OUT_OF_RANGE_PAUSE_MS);

  const send = senderOf(broker);
  replaceSender(broker, async (exchange) => {
    const { request, response } = exchange;
    if (request.apiName !== 'Fetch') return send(exchange);
    const decode = async (bytes: Buffer) => {
      const answer = (await response.decode(bytes)) as FetchAnswer;
      markEnds(answer, bytes, request.apiVersion);
      for (const { partitions } of answer.responses) partitions.forEach(markHidden);
      return answer;
    };
    const before = seeks();
    const answer = (await send({ ...exchange, response: { ...response, decode } })) as FetchAnswer;
    return seeks() === before ? answer : { ...answer, responses: [] };
  });
  return broker;
}
