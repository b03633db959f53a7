import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { kafkaSink } from '@statekeep/kafka';
import { readOptions } from '../../packages/kafka/src/api/options';
import { KafkaJsMember } from '../../packages/kafka/src/clients/kafkajs/kafkajs-member';
import { describeWithKafka } from '../servers/kafka';
import { waitUntil } from '../servers/wait';
import { newKafkaJs } from './client';
import { BreakableNetwork } from './faulty-client';
import { SESSION_MS, useCluster } from './rig';

jest.setTimeout(180_000);

describeWithKafka('a member on KafkaJS', () => {
  const rig = useCluster();

  async function join(kafka: object) {
    const settings = { client: newKafkaJs(rig.cluster.brokers), sessionTimeoutMs: SESSION_MS, ...kafka };
    const member = new KafkaJsMember(readOptions({ kafka: settings, query: (rows) => rows, sink: kafkaSink('out') }));
    const held = new Map<number, string[]>();
    await member.join({
      assigned: (partition) => (member.pause(partition), held.set(partition, [])),
      revoked: (partition) => held.delete(partition),
      fetched: (partition, { messages }) => held.get(partition)?.push(...messages.map(({ value }) => `${value}`)),
      failed: () => undefined,
    });
    return { member, held, [Symbol.asyncDispose]: () => member.leave() };
  }

  test('keeps its place through a rebalance, even if the group shows no offset yet', async () => {
    const group = { groupId: randomUUID(), topic: await rig.cluster.newTopic(2) };
    const send = (value: string) =>
      rig.cluster.send(
        group.topic,
        [0, 1].map((partition) => ({ partition, value })),
      );
    await using first = await join(group);
    await waitUntil('it has both', () => first.held.size === 2);
    await send('before');
    for (const partition of [0, 1]) first.member.seek(partition, 0);
    for (const partition of [0, 1]) first.member.resume(partition);
    await waitUntil('it has read both', () => [...first.held.values()].flat().length === 2);
    for (const partition of [0, 1]) first.member.pause(partition);
    await send('unread');

    await using second = await join(group);
    await waitUntil('each has one', () => first.held.size === 1 && second.held.size === 1);
    const [[kept, values]] = first.held;
    first.member.resume(kept);
    await waitUntil('it has read on', async () => (await send('after'), values.includes('after')));
    expect(values.slice(0, 3)).toEqual(['before', 'unread', 'after']);
  });

  test('stops calling brokers that are down once it has left', async () => {
    const network = new BreakableNetwork();
    let crashes = 0;
    // KafkaJS asks this between a crash and its restart.
    const restartOnFailure = async () => (crashes++, await member.leave(), true);
    const { member } = await join({
      ...{ groupId: randomUUID(), topic: await rig.cluster.newTopic() },
      client: newKafkaJs(rig.cluster.brokers, 0, network.socketFactory),
      consumer: { retry: { retries: 0, restartOnFailure } },
    });
    network.break();
    await waitUntil('it has crashed', () => crashes > 0);
    // Several times the pause before a restart.
    await sleep(2000);
    network.mend();
    expect(crashes).toBe(1);
  });
});
