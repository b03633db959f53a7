import { inspect } from 'node:util';
import { S3Client } from '@aws-sdk/client-s3';
import { createProvider, NotWrittenError } from '@statekeep/core';
import { openCheckpointFiles, type CheckpointFiles } from '@statekeep/checkpoint';
import { CREDENTIALS, describeWithS3 } from '../servers/s3';
import { hang, type Exchange } from './fault-proxy';
import { errorOf, textOf, useRig } from './rig';

function everyCall(files: CheckpointFiles): Promise<unknown>[] {
  return [files.read('a'), files.size('a'), files.list('d'), files.remove('a'), files.create('a', Buffer.from('a'))];
}

describeWithS3('failures of S3', () => {
  const rig = useRig();

  async function expectEveryCallToFail(files: CheckpointFiles, message: RegExp) {
    for (const error of await Promise.all(everyCall(files).map(errorOf)))
      expect(error).toMatchObject({ code: 'UNAVAILABLE', message: expect.stringMatching(message) });
  }

  /** Every request meets `fault`. */
  function openWith(fault: (exchange: Exchange) => unknown, more = {}) {
    rig.proxy.on('any', fault);
    return rig.open(more);
  }

  describe('never pass for a missing file or an empty state', () => {
    test('a missing bucket', async () => {
      const checkpointLocation = 's3://statekeep-no-such-bucket/path';
      await expectEveryCallToFail(await rig.open({ checkpointLocation }), /NoSuchBucket.*Create the bucket/);
      const provider = rig.closeAfter(await createProvider(rig.config({ checkpointLocation })));
      for (const call of [() => provider.getReadStore({}), () => provider.versions({}), () => provider.listStores()])
        await expect(call()).rejects.toThrow(/NoSuchBucket/);
    });

    test('denied access, which is not retried', async () => {
      await expectEveryCallToFail(await openWith(({ refuse }) => refuse(403, 'AccessDenied')), /s3:ListBucket/);
      expect(rig.proxy.drain()).toHaveLength(5);
    });

    test.each([
      [301, 'PermanentRedirect'],
      [307, 'TemporaryRedirect'],
      [400, 'IllegalLocationConstraintException'],
    ])('the wrong region, told by %d %s', async (status, code) => {
      const files = await openWith(({ response, refuse }) => {
        response.setHeader('x-amz-bucket-region', 'eu-north-1');
        refuse(status, code);
      });
      await expectEveryCallToFail(files, /Set s3.region to eu-north-1/);
    });

    test.each([
      [404, '<html><body>Not found</body></html>'],
      [404, ''],
      [200, '<html><body>Welcome</body></html>'],
      [200, ''],
    ])('a web server that answers %d %j', async (status, page) => {
      const files = await openWith(({ response }) => response.writeHead(status).end(page));
      for (const call of [() => files.read('a'), () => files.size('a'), () => files.list('d')])
        await expect(call()).rejects.toThrow(/Check s3.endpoint/);
      await expect(files.create('a', Buffer.from('a'))).rejects.toThrow(/Check s3.endpoint|If-None-Match/);
    });

    test('a listing that breaks off', async () => {
      const page = '<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>';
      const files = await openWith(({ response }) => response.end(page));
      await expect(files.list('d')).rejects.toThrow(/not a whole S3 listing/);
    });
  });

  describe('are retried', () => {
    test.each([
      [503, 'SlowDown'],
      [429, 'TooManyRequests'],
      [500, 'InternalError'],
      [400, 'RequestTimeout'],
    ])('%d %s', async (status, code) => {
      const files = await rig.writer();
      for (const operation of ['put', 'get', 'list', 'delete'] as const)
        rig.proxy.on(operation, ({ refuse }) => refuse(status, code), 1);
      expect(await files.create('a', Buffer.from('a'))).toBe(true);
      expect(await textOf(files, 'a')).toBe('a');
      await files.remove('a');
      expect(await files.list('')).toEqual(['first']);
      expect(rig.proxy.drain()).toHaveLength(8);
    });

    test('a body that breaks off', async () => {
      const files = await rig.writer();
      const breakOff = async ({ forward, response, cut }: Exchange) => {
        const { status, headers, body } = await forward();
        response.writeHead(status, headers).write(body.subarray(0, 2), cut);
      };
      rig.proxy.on('get', breakOff, 1);
      rig.proxy.on('list', breakOff, 1);
      expect([await textOf(files, 'first'), await files.list('')]).toEqual(['first', ['first']]);
    });

    test("a clock that is off, once the SDK has taken the server's", async () => {
      const files = await rig.writer();
      const skewed = ({ response, refuse }: Exchange) => {
        response.setHeader('date', new Date(Date.now() + 600_000).toUTCString());
        refuse(403, 'RequestTimeTooSkewed');
      };
      rig.proxy.on('get', skewed, 1);
      expect(await textOf(files, 'first')).toBe('first');
    });
  });

  describe('settle by timeoutMs', () => {
    test('throttling that goes on, with pauses that grow', async () => {
      const files = await openWith(({ refuse }) => refuse(503, 'SlowDown'), { timeoutMs: 3000 });
      await expect(files.read('a')).rejects.toThrow(/within 3000 ms.*SlowDown.*overloaded/);
      // The shortest pauses are 25, 50, 100, … ms.
      expect(rig.proxy.drain().length).toBeLessThanOrEqual(7);
    });

    test.each([
      ['never answers', hang],
      ['stops in mid-body', ({ response }: Exchange) => response.writeHead(200, { 'content-length': 9 }).write('<')],
    ])('a server that %s', async (_, fault) => {
      await expectEveryCallToFail(await openWith(fault, { timeoutMs: 300 }), /within 300 ms.*raise timeoutMs/);
    });

    test('a write that hangs is hung up on, and may yet land', async () => {
      const files = await rig.writer({ timeoutMs: 4000 });
      const hungUp = new Promise<Exchange>((resolve) =>
        rig.proxy.on('put', (exchange) => exchange.response.on('close', () => resolve(exchange))),
      );
      expect(await errorOf(files.create('late', Buffer.from('a')))).not.toBeInstanceOf(NotWrittenError);
      await (await hungUp).forward();
      expect(await rig.keys()).toContain('late');
    });

    test('credentials that come too late send nothing', async () => {
      let supply: (credentials: typeof CREDENTIALS) => void;
      const late = new Promise<typeof CREDENTIALS>((resolve) => (supply = resolve));
      const { endpoint } = rig.proxy;
      const client = new S3Client({ endpoint, region: 'us-east-1', forcePathStyle: true, credentials: () => late });
      const send = jest.spyOn(client, 'send');
      const { checkpointLocation } = rig.config();
      const files = await openCheckpointFiles({ checkpointLocation, timeoutMs: 100, s3: { client } });

      await expect(files.create('a', Buffer.from('a'))).rejects.toBeInstanceOf(NotWrittenError);
      supply!({ ...CREDENTIALS });
      await expect(send.mock.results[0].value).rejects.toMatchObject({ name: 'AbortError' });
      expect(rig.proxy.drain()).toEqual([]);
    });
  });

  test('an address where nothing has ever listened fails without waiting for timeoutMs', async () => {
    const files = await rig.open({ timeoutMs: 3_600_000 });
    await rig.proxy.stop();
    await expectEveryCallToFail(files, /ECONNREFUSED.*Check s3.endpoint/);
  });

  test('close ends a request that is being retried', async () => {
    const files = await openWith(() => files.close(), { timeoutMs: 3_600_000 });
    await expect(files.read('a')).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  });

  test('no error shows a secret or a control character, whatever the server quotes', async () => {
    const sessionToken = 'dummy-session-token';
    const files = await openWith(
      ({ headers, response }) => {
        const quote = `${headers.authorization} ${headers['x-amz-security-token']}`;
        const fields = `<Message>\x9b2J\n${quote}</Message><CanonicalRequest>${quote}</CanonicalRequest>`;
        response.writeHead(403).end(`<Error><Code>SignatureDoesNotMatch</Code>${fields}</Error>`);
      },
      { 's3.sessionToken': sessionToken },
    );
    for (const error of await Promise.all(everyCall(files).map(errorOf))) {
      expect(error.message).toMatch(/SignatureDoesNotMatch.*Credential=\*\*\*/);
      expect(error.message).not.toMatch(/\p{Cc}/u);
      const shown = inspect(error, { depth: Infinity, showHidden: true });
      for (const secret of [sessionToken, ...Object.values(CREDENTIALS)]) expect(shown).not.toContain(secret);
    }
  });

  test('uploads that may not be listed are left, with one warning', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
    const files = await openWith(({ refuse }) => refuse(403, 'AccessDenied'));
    await files.removeUnfinished('a');
    await files.removeUnfinished('b');
    expect(warn.mock.calls).toEqual([[expect.stringContaining('s3:ListBucketMultipartUploads'), 'StatekeepWarning']]);
    warn.mockRestore();
  });
});
