// One KRaft broker on loopback, from a folder of jars. It is JavaScript so that the benchmarks can start it too.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');

/** Groups form at once, sessions may be short, abandoned transactions end soon, and so do compacted records. */
function brokerSettings({ bind, host, port, controllerPort }) {
  return {
    'node.id': 1,
    'process.roles': 'broker,controller',
    listeners: `PLAINTEXT://${bind}:${port},CONTROLLER://127.0.0.1:${controllerPort}`,
    'advertised.listeners': `PLAINTEXT://${host}:${port}`,
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT',
    'controller.listener.names': 'CONTROLLER',
    'controller.quorum.voters': `1@127.0.0.1:${controllerPort}`,
    'broker.session.timeout.ms': 120_000,
    'auto.create.topics.enable': false,
    'offsets.topic.replication.factor': 1,
    'offsets.topic.num.partitions': 1,
    'transaction.state.log.replication.factor': 1,
    'transaction.state.log.min.isr': 1,
    'transaction.state.log.num.partitions': 1,
    'transaction.abort.timed.out.transaction.cleanup.interval.ms': 1000,
    'group.initial.rebalance.delay.ms': 0,
    'group.min.session.timeout.ms': 500,
    'log.cleaner.backoff.ms': 500,
    'log.cleaner.dedupe.buffer.size': 2 ** 21,
  };
}

const CLUSTER_ID = 'c3RhdGVrZWVwLXRlc3RzLg';

// The shell kills the broker when its input closes, which it also does if this process dies.
const SCRIPT = `
  java "$@" kafka.tools.StorageTool format --cluster-id ${CLUSTER_ID} --config server.properties || exit
  exec 3<&0
  java "$@" kafka.Kafka server.properties & broker=$!
  (read -r _ <&3; kill -9 $broker) >/dev/null 2>&1 &
  wait $broker`;

/** `home` holds the jars in `libs`. Resolves when the broker takes requests. */
async function startBroker(home, [port, controllerPort], javaOptions = []) {
  const cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'statekeep-kafka-'));
  const settings = {
    ...brokerSettings({ bind: '127.0.0.1', host: '127.0.0.1', port, controllerPort }),
    'log.dirs': 'logs',
  };
  const lines = Object.entries(settings).map(([key, value]) => `${key}=${value}\n`);
  fs.writeFileSync(path.join(cwd, 'server.properties'), lines.join(''));
  const java = ['-Xmx512m', '-XX:+UseSerialGC', '-Djava.net.preferIPv4Stack=true', ...javaOptions];
  const shell = spawn('sh', ['-c', SCRIPT, 'sh', ...java, '-cp', path.resolve(home, 'libs', '*')], { cwd });
  const ended = once(shell, 'close').finally(() => fs.rmSync(cwd, { recursive: true, force: true }));

  let log = '';
  await new Promise((resolve, reject) => {
    for (const output of [shell.stdout, shell.stderr]) {
      output.on('data', (text) => {
        if ((log + text).includes('Kafka Server started')) resolve();
        log = (log + text).slice(-4000);
      });
    }
    ended.then(() => reject(new Error(`Kafka did not start:\n${log}`)));
  });
  return {
    brokers: [`127.0.0.1:${port}`],
    async stop() {
      shell.stdin.end();
      await ended;
    },
  };
}

module.exports = { brokerSettings, startBroker };
