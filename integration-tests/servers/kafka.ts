import type * as Testcontainers from 'testcontainers';
import { describeUnless, hasDocker, inCI } from './availability';
import { brokerSettings, startBroker } from './kafka-broker';
import { freePorts } from './ports';

const { STATEKEEP_KAFKA_BROKERS: given, STATEKEEP_KAFKA_HOME: home } = process.env;
const IMAGE = process.env.STATEKEEP_KAFKA_IMAGE || 'apache/kafka:4.3.2';
const MISSING =
  'There is no Kafka broker. Install Docker, or set STATEKEEP_KAFKA_HOME to an unpacked Kafka 4 (it needs Java 17), or STATEKEEP_KAFKA_BROKERS.';

export interface KafkaServer {
  readonly brokers: string[];
  stop(): Promise<void>;
}

/** `describe` for tests that need a broker. Without one they skip with the reason, and in CI they fail. */
export function describeWithKafka(name: string, tests: () => void): void {
  describeUnless(given || home || (!inCI && hasDocker()) ? undefined : MISSING, name, tests);
}

/** A broker that others may be using too. One that is given must allow sessions of 4 seconds. */
export async function startKafka(): Promise<KafkaServer> {
  if (given) return { brokers: given.split(','), stop: () => Promise.resolve() };
  const ports = await freePorts(2);
  // The quick compiler alone: a test's broker is gone before the other would pay.
  return home ? startBroker(home, ports, ['-XX:TieredStopAtLevel=1']) : startContainer(ports);
}

async function startContainer([port, controllerPort]: number[]): Promise<KafkaServer> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- it takes seconds to load, so only when it is used
  const { GenericContainer, getContainerRuntimeClient, Wait } = require('testcontainers') as typeof Testcontainers;
  const { host } = (await getContainerRuntimeClient()).info.containerRuntime;
  const settings = Object.entries(brokerSettings({ bind: '0.0.0.0', host, port, controllerPort }));
  const environment = settings.map(([key, value]) => [`KAFKA_${key.toUpperCase().replaceAll('.', '_')}`, `${value}`]);
  const container = await new GenericContainer(IMAGE)
    .withEnvironment(Object.fromEntries(environment))
    .withExposedPorts({ container: port, host: port })
    .withWaitStrategy(Wait.forLogMessage('Kafka Server started'))
    .start();
  return { brokers: [`${host}:${port}`], stop: async () => void (await container.stop({ timeout: 0 })) };
}
