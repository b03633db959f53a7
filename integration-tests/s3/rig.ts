import { randomUUID } from 'node:crypto';
import { ListMultipartUploadsCommand, ListObjectsV2Command } from '@aws-sdk/client-s3';
import type { Config } from '@statekeep/core';
import { openCheckpointFiles, type CheckpointFiles } from '@statekeep/checkpoint';
import { startS3, type S3Server } from '../servers/s3';
import { startFaultProxy, type FaultProxy } from './fault-proxy';

export const PART_BYTES = 5 * 1024 * 1024;

/** Gives each test of a `describe` a new prefix on the server, and a new proxy in front of it. */
export function useRig() {
  let opened: { close(): Promise<void> }[] = [];
  const rig = {
    s3: undefined as unknown as S3Server,
    proxy: undefined as unknown as FaultProxy,
    prefix: '',

    /** Goes through the proxy. */
    config: (more: Config = {}): Config => ({
      ...rig.s3.newConfig(rig.prefix),
      's3.endpoint': rig.proxy.endpoint,
      's3.partBytes': PART_BYTES,
      ...more,
    }),
    closeAfter<T extends (typeof opened)[number]>(thing: T): T {
      opened.push(thing);
      return thing;
    },
    open: async (more?: Config) => rig.closeAfter(await openCheckpointFiles(rig.config(more))),
    /** The same files, past the proxy. */
    direct: (): Promise<CheckpointFiles> => rig.open({ 's3.endpoint': rig.s3.endpoint }),
    /** Files whose probe is over, so that a fault meets the write that the test means. */
    async writer(more?: Config) {
      const files = await rig.open(more);
      await files.create('first', Buffer.from('first'));
      rig.proxy.drain();
      return files;
    },

    async keys() {
      const { Contents = [] } = await rig.s3.client.send(new ListObjectsV2Command(below()));
      return Contents.map(({ Key }) => Key!.slice(rig.prefix.length + 1));
    },
    async uploads() {
      const { Uploads = [] } = await rig.s3.client.send(new ListMultipartUploadsCommand(below()));
      return Uploads.map(({ Key }) => Key!.slice(rig.prefix.length + 1));
    },
  };
  const below = () => ({ Bucket: rig.s3.bucket, Prefix: `${rig.prefix}/` });

  beforeAll(async () => {
    rig.s3 = await startS3();
  });
  beforeEach(async () => {
    rig.prefix = randomUUID();
    rig.proxy = await startFaultProxy(rig.s3.endpoint);
  });
  afterEach(async () => {
    rig.proxy.heal();
    for (const thing of opened) await thing.close();
    opened = [];
    await rig.proxy.stop();
  });
  afterAll(() => rig.s3.stop());
  return rig;
}

export async function* streamOf(...pieces: Uint8Array[]): AsyncGenerator<Uint8Array> {
  yield* pieces;
}

/** A stream that takes two parts. */
export function twoParts(fill = 'a'): AsyncGenerator<Uint8Array> {
  return streamOf(Buffer.alloc(PART_BYTES + 1, fill));
}

export async function textOf(files: CheckpointFiles, path: string, offset = 0, length = Infinity) {
  const bytes = await files.read(path, { offset, length });
  return bytes && Buffer.from(bytes).toString();
}

export function errorOf(work: Promise<unknown>): Promise<Error & { code: string }> {
  return work.then(
    (value) => Promise.reject(new Error(`Expected an error, and got ${value}.`)),
    (error) => error,
  );
}
