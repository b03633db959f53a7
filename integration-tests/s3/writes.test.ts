import { NotWrittenError, StateStoreError } from '@statekeep/core';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import { describeWithS3, newClient } from '../servers/s3';
import { errorXml, loseAnswer } from './fault-proxy';
import { errorOf, PART_BYTES, textOf, twoParts, useRig } from './rig';

const KINDS = [
  { kind: 'single', last: 'put', content: () => Buffer.from('a') },
  { kind: 'multipart', last: 'complete', content: () => twoParts('a') },
] as const;

describeWithS3('writes to S3', () => {
  const rig = useRig();

  async function expectUnknown(write: Promise<boolean>) {
    const error = await errorOf(write);
    expect(error.code).toBe('UNAVAILABLE');
    expect(error).not.toBeInstanceOf(NotWrittenError);
  }

  async function expectNothingLeft(write: Promise<boolean>, message: RegExp) {
    const error = await errorOf(write);
    expect(error).toBeInstanceOf(NotWrittenError);
    expect(error.message).toMatch(message);
    expect(await rig.keys()).not.toContain('file');
    expect(await rig.uploads()).toEqual([]);
  }

  describe.each(KINDS)('a $kind write', ({ last, content }) => {
    test.each([
      [412, 'PreconditionFailed'],
      [404, 'NoSuchUpload'],
    ])('that landed unanswered is true, when its retry gets %d', async (status, code) => {
      const files = await rig.writer();
      rig.proxy.on(last, loseAnswer, 1);
      rig.proxy.on(last, ({ refuse }) => refuse(status, code));
      expect(await files.create('file', content())).toBe(true);
      expect(await textOf(files, 'file', 0, 1)).toBe('a');
    });

    test('that landed and was answered with 500 is true', async () => {
      const files = await rig.writer();
      rig.proxy.on(last, ({ forward, refuse }) => forward().then(() => refuse(500, 'InternalError')), 1);
      expect(await files.create('file', content())).toBe(true);
    });

    test('that a gateway sent twice is true', async () => {
      const files = await rig.writer();
      rig.proxy.on(last, ({ forward, pass }) => forward().then(pass));
      expect(await files.create('file', content())).toBe(true);
    });

    test('that was lost while another wrote the same bytes is false', async () => {
      const [files, other] = [await rig.writer(), await rig.direct()];
      rig.proxy.on(last, ({ cut }) => other.create('file', content()).then(cut), 1);
      expect(await files.create('file', content())).toBe(false);
      expect(await rig.uploads()).toEqual([]);
    });

    test('that conflicts with one that wins is false', async () => {
      const [files, other] = [await rig.writer(), await rig.direct()];
      const win = () => other.create('file', Buffer.from('b'));
      rig.proxy.on(last, ({ refuse }) => win().then(() => refuse(409, 'ConditionalRequestConflict')), 1);
      expect(await files.create('file', content())).toBe(false);
      expect(await textOf(files, 'file')).toBe('b');
    });

    test('that is denied is certainly not written', async () => {
      const files = await rig.writer();
      rig.proxy.on(last, ({ refuse }) => refuse(429, 'TooManyRequests'), 1);
      rig.proxy.on(last, ({ refuse }) => refuse(403, 'AccessDenied'));
      await expectNothingLeft(files.create('file', content()), /AccessDenied.*credentials/);
    });

    test('that is denied after a try went unanswered may have been written', async () => {
      const files = await rig.writer();
      rig.proxy.on(last, loseAnswer, 1);
      rig.proxy.on(last, ({ refuse }) => refuse(403, 'AccessDenied'));
      await expectUnknown(files.create('file', content()));
      expect(await rig.keys()).toContain('file');
    });

    test('whose author cannot be read may have been written', async () => {
      const files = await rig.writer();
      rig.proxy.on(last, ({ forward, refuse }) => forward().then(() => refuse(412, 'PreconditionFailed')));
      rig.proxy.on('head', ({ refuse }) => refuse(403, 'AccessDenied'));
      await expectUnknown(files.create('file', content()));
    });

    test('whose file is deleted before its author is read may have been written', async () => {
      const [files, other] = [await rig.writer(), await rig.direct()];
      rig.proxy.on(last, loseAnswer, 1);
      rig.proxy.on(last, ({ refuse }) => other.remove('file').then(() => refuse(412, 'PreconditionFailed')));
      await expectUnknown(files.create('file', content()));
    });
  });

  test('a single write that conflicts with a delete is sent again', async () => {
    const files = await rig.writer();
    rig.proxy.on('put', ({ refuse }) => refuse(409, 'ConditionalRequestConflict'), 2);
    expect(await files.create('file', Buffer.from('a'))).toBe(true);
    expect(rig.proxy.drain()).toEqual(['put', 'put', 'put']);
  });

  test('a multipart write that conflicts with a delete is not written, rather than false', async () => {
    const files = await rig.writer();
    rig.proxy.on('complete', ({ refuse }) => refuse(409, 'ConditionalRequestConflict'));
    await expectNothingLeft(files.create('file', twoParts()), /same object. Try again/);
  });

  test('an error inside a "200 OK" counts as that error', async () => {
    const files = await rig.writer();
    rig.proxy.on('complete', ({ response }) => response.end(errorXml('InternalError')), 1);
    expect(await files.create('file', twoParts())).toBe(true);
    expect(await files.size('file')).toBe(PART_BYTES + 1);
    rig.proxy.on('complete', ({ response }) => response.end(errorXml('PreconditionFailed')));
    expect(await files.create('file', twoParts())).toBe(false);
  });

  test.each([
    ['blanks', '  \n'],
    ['a declaration', '<?xml version="1.0" encoding="UTF-8"?>\n  '],
    ['an error and a line break', `${errorXml('InternalError')}\n`],
  ])('a "200 OK" that ends after %s has completed nothing', async (_, body) => {
    const files = await rig.writer();
    rig.proxy.on('complete', ({ response }) => response.end(body), 1);
    expect(await files.create('file', twoParts())).toBe(true);
    expect(await files.size('file')).toBe(PART_BYTES + 1);
  });

  test('a part is sent again by itself', async () => {
    const files = await rig.writer();
    rig.proxy.on('part', loseAnswer, 1);
    expect(await files.create('file', twoParts())).toBe(true);
    expect(rig.proxy.drain()).toEqual(['begin', 'part', 'part', 'part', 'complete']);
    expect(await files.size('file')).toBe(PART_BYTES + 1);
  });

  test('a part that fails ends an endless stream and its upload', async () => {
    const files = await rig.writer();
    rig.proxy.on('part', ({ refuse }) => refuse(400, 'BadDigest'), 1);
    let ended = false;
    async function* endless() {
      try {
        for (;;) yield Buffer.alloc(PART_BYTES);
      } finally {
        ended = true;
      }
    }
    await expectNothingLeft(files.create('file', endless()), /BadDigest/);
    expect(ended).toBe(true);
  });

  test('a stream that fails leaves nothing, and keeps an error that has a code', async () => {
    const files = await rig.writer();
    async function* failing(error: Error) {
      yield* twoParts();
      throw error;
    }
    const corrupt = new StateStoreError('CORRUPT', 'A file is damaged.');
    expect(await errorOf(files.create('file', failing(corrupt)))).toBe(corrupt);
    await expectNothingLeft(files.create('file', failing(new Error('no rows'))), /no rows/);
  });

  test("a try that the user's own client made unseen is counted too", async () => {
    const client = newClient(rig.proxy.endpoint);
    const files = await openCheckpointFiles({ checkpointLocation: rig.config().checkpointLocation, s3: { client } });
    await files.create('first', Buffer.from('a'));
    rig.proxy.on('put', loseAnswer, 1);
    expect(await files.create('second', Buffer.from('a'))).toBe(true);
    rig.proxy.on('put', loseAnswer, 1);
    rig.proxy.on('put', ({ refuse }) => refuse(403, 'AccessDenied'));
    await expectUnknown(files.create('third', Buffer.from('a')));
    client.destroy();
  });

  describe('the probe', () => {
    test.each([
      ['put', 'PutObject'],
      ['complete', 'CompleteMultipartUpload'],
    ] as const)('refuses a server that ignores or rejects the condition on %s', async (operation, name) => {
      const files = await rig.open();
      const refused = { code: 'INVALID_CONFIG', message: expect.stringContaining(`If-None-Match on ${name}`) };
      rig.proxy.on(operation, ({ headers, pass }) => (delete headers['if-none-match'], pass()));
      await expect(files.create('file', Buffer.from('a'))).rejects.toMatchObject(refused);
      await expect(files.create('file', Buffer.from('a'))).rejects.toMatchObject(refused);
      rig.proxy.heal();
      rig.proxy.on(operation, ({ refuse }) => refuse(501, 'NotImplemented'));
      await expect(files.create('file', Buffer.from('a'))).rejects.toMatchObject(refused);

      expect(await rig.keys()).toEqual(['.statekeep-probe']);
      expect(await rig.uploads()).toEqual([]);
    });

    test('runs once for any number of writes, and its object is not listed', async () => {
      const files = await rig.open();
      await Promise.all(['a', 'b'].map((name) => files.create(name, Buffer.from(name))));
      await files.create('c', Buffer.from('c'));
      expect(rig.proxy.drain()).toEqual(['put', 'put', 'begin', 'part', 'complete', 'abort', 'put', 'put', 'put']);
      expect(await files.list('')).toEqual(['a', 'b', 'c']);
    });

    test('that fails is run again', async () => {
      const files = await rig.open();
      rig.proxy.on('complete', ({ refuse }) => refuse(403, 'AccessDenied'), 1);
      await expectNothingLeft(files.create('file', Buffer.from('a')), /AccessDenied/);
      rig.proxy.drain();
      expect(await files.create('file', Buffer.from('a'))).toBe(true);
      expect(rig.proxy.drain()).toEqual(['put', 'begin', 'part', 'complete', 'abort', 'put']);
    });

    test("passes when it conflicts with another worker's", async () => {
      rig.proxy.on('put', ({ refuse }) => refuse(409, 'ConditionalRequestConflict'), 1);
      rig.proxy.on('complete', ({ refuse }) => refuse(409, 'ConditionalRequestConflict'), 1);
      expect(await (await rig.open()).create('file', Buffer.from('a'))).toBe(true);
    });
  });
});
