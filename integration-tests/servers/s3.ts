import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { devNull } from 'node:os';
import path from 'node:path';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { describeUnless, succeeds } from './availability';

const given = process.env.STATEKEEP_S3_ENDPOINT;
const python = process.env.STATEKEEP_MOTO ?? 'python3';
const FIND_MOTO = 'from importlib.util import find_spec; assert all(map(find_spec, ["moto", "flask", "flask_cors"]))';
const MISSING =
  'There is no S3 server. Run: pip install "moto[s3]" flask flask-cors. Or set STATEKEEP_MOTO to a Python that has them, or STATEKEEP_S3_ENDPOINT.';

/** A server named by STATEKEEP_S3_ENDPOINT has to accept these. */
export const CREDENTIALS = { accessKeyId: 'dummy-key-id', secretAccessKey: 'dummy-secret-key' };

// The SDK is left nowhere to find a real account. Children get the same through `env: process.env`.
for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) delete process.env[name];
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: devNull,
  AWS_SHARED_CREDENTIALS_FILE: devNull,
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
});

/** `describe` for tests that need an S3 server. Without one they skip with the reason, and in CI they fail. */
export function describeWithS3(name: string, tests: () => void): void {
  describeUnless(given || succeeds(python, '-c', FIND_MOTO) ? undefined : MISSING, name, tests);
}

export type S3Server = Awaited<ReturnType<typeof startS3>>;

/** Makes a new bucket, on the server that the environment names or else on a moto of its own. */
export async function startS3() {
  const { endpoint, stop } = given ? { endpoint: given, stop: async () => undefined } : await startMoto();
  const client = newClient(endpoint);
  const bucket = `statekeep-${randomUUID()}`;
  await client.send(new CreateBucketCommand({ Bucket: bucket }));

  return {
    endpoint,
    bucket,
    /** For looking at the bucket from outside. */
    client,

    /** Names a new, empty checkpoint. All values are strings, so it can be passed to another process. */
    newConfig: (prefix: string = randomUUID()) => ({
      checkpointLocation: `s3://${bucket}/${prefix}`,
      's3.endpoint': endpoint,
      's3.region': 'us-east-1',
      's3.accessKeyId': CREDENTIALS.accessKeyId,
      's3.secretAccessKey': CREDENTIALS.secretAccessKey,
    }),

    async stop(): Promise<void> {
      client.destroy();
      await stop();
    },
  };
}

/** A client with the SDK's own defaults, as a user would make it. */
export function newClient(endpoint: string): S3Client {
  if (!/^(127(\.\d+){3}|localhost|\[::1\])$/.test(new URL(endpoint).hostname))
    throw new Error(`Tests use only an S3 server on loopback, not ${endpoint}.`);
  return new S3Client({ endpoint, region: 'us-east-1', forcePathStyle: true, credentials: { ...CREDENTIALS } });
}

async function startMoto() {
  const child = spawn(python, ['-B', path.join(__dirname, 's3.py')]);
  let log = '';
  child.stderr.on('data', (text) => (log = (log + text).slice(-4000)));
  const ended = once(child, 'close');
  const [port] = await Promise.race([
    once(child.stdout, 'data'),
    ended.then(() => Promise.reject(new Error(`moto did not start:\n${log}`))),
  ]);
  return {
    endpoint: `http://127.0.0.1:${Number(port)}`,
    async stop(): Promise<void> {
      child.stdin.end();
      await ended;
    },
  };
}
