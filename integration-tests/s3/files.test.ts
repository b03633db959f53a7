import { randomBytes } from 'node:crypto';
import { CreateMultipartUploadCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import { describeWithS3, newClient } from '../servers/s3';
import { PART_BYTES, streamOf, textOf, twoParts, useRig } from './rig';

describeWithS3('files on S3', () => {
  const rig = useRig();
  const abandon = (path: string) =>
    rig.s3.client.send(new CreateMultipartUploadCommand({ Bucket: rig.s3.bucket, Key: `${rig.prefix}/${path}` }));

  test('a file is created once, read, and removed', async () => {
    const files = await rig.open();
    expect([await files.read('a/b'), await files.size('a/b'), await files.list('a')]).toEqual([
      undefined,
      undefined,
      [],
    ]);
    expect(await files.create('a/b', Buffer.from('one'))).toBe(true);
    expect(await files.create('a/b', Buffer.from('one'))).toBe(false);
    expect(await files.create('a/b', streamOf(Buffer.from('two')))).toBe(false);
    expect(await files.create('a/b', twoParts())).toBe(false);
    expect([await textOf(files, 'a/b'), await files.size('a/b')]).toEqual(['one', 3]);
    expect(await rig.uploads()).toEqual([]);
    await files.remove('a/b');
    await files.remove('a/b');
    expect(await files.read('a/b')).toBeUndefined();
  });

  test('an empty file is not a missing one', async () => {
    const files = await rig.open();
    await files.create('bytes', new Uint8Array());
    await files.create('stream', streamOf());
    for (const path of ['bytes', 'stream'])
      expect([await textOf(files, path), await textOf(files, path, 0, 9), await files.size(path)]).toEqual(['', '', 0]);
  });

  test.each(['honours', 'ignores'])('a range gives what exists of it, if the server %s ranges', async (server) => {
    const files = await rig.writer();
    if (server === 'ignores') rig.proxy.on('get', ({ headers, pass }) => (delete headers.range, pass()));
    const ranges = [
      [1, 2, 'ir'],
      [3, 100, 'st'],
      [3, Infinity, 'st'],
      [5, 1, ''],
      [2 ** 40, 2 ** 32, ''],
      [2, 0, ''],
    ] as const;
    for (const [offset, length, text] of ranges) expect(await textOf(files, 'first', offset, length)).toBe(text);
    expect(await files.size('first')).toBe(5);
    expect(await textOf(files, 'missing', 7, 0)).toBeUndefined();
  });

  test('of writers that race for a name, exactly one wins', async () => {
    const writers = await Promise.all(Array.from({ length: 4 }, () => rig.direct()));
    for (let round = 0; round < 10; round++) {
      const content = (writer: number) => (round === 0 ? twoParts(`${writer}`) : Buffer.from(`${writer}`));
      const won = await Promise.all(writers.map((files, writer) => files.create(`${round}`, content(writer))));
      expect(won.filter(Boolean)).toHaveLength(1);
      expect(await textOf(writers[0], `${round}`, 0, 1)).toBe(`${won.indexOf(true)}`);
    }
    expect(await rig.uploads()).toEqual([]);
  });

  test.each([
    [PART_BYTES - 1, ['put']],
    [PART_BYTES, ['begin', 'part', 'complete']],
    [2 * PART_BYTES + 1, ['begin', 'part', 'part', 'part', 'complete']],
  ])('a stream of %d bytes takes %j', async (size, operations) => {
    const files = await rig.writer();
    const content = randomBytes(size);
    expect(await files.create('large', streamOf(content.subarray(0, 1000), content.subarray(1000)))).toBe(true);
    expect(rig.proxy.drain()).toEqual(operations);
    expect(content.equals((await files.read('large'))!)).toBe(true);
  });

  test('a stream is read no further than one part ahead of the three on their way', async () => {
    const files = await rig.writer();
    let stored = 0;
    let ahead = 0;
    let release: () => void;
    const fourthIsRead = new Promise<void>((resolve) => (release = resolve));
    rig.proxy.on('part', async ({ pass }) => {
      await fourthIsRead;
      stored++;
      await pass();
    });
    async function* content() {
      for (let read = 1; read <= 7; read++) {
        ahead = Math.max(ahead, read - stored);
        if (read === 4) release();
        yield Buffer.alloc(PART_BYTES);
      }
    }
    await files.create('large', content());
    expect(ahead).toBe(4);
    expect(await files.size('large')).toBe(7 * PART_BYTES);
  });

  test('a listing has the files and folders directly in a folder, over any number of pages', async () => {
    const files = await rig.open();
    for (const path of ['d/a', 'd/b', 'd/b/x', 'd/c/x/y', 'd/c/z', 'd/e', 'd/f', 'd/g', 'dd'])
      await files.create(path, Buffer.from(path));
    await rig.s3.client.send(
      new PutObjectCommand({ Bucket: rig.s3.bucket, Key: `${rig.prefix}/d/`, Body: Buffer.of() }),
    );
    rig.proxy.on('list', ({ url, pass }) => (url.searchParams.set('max-keys', '2'), pass()));
    rig.proxy.drain();

    expect((await files.list('d')).sort()).toEqual(['a', 'b', 'c', 'e', 'f', 'g']);
    expect(rig.proxy.drain().length).toBeGreaterThan(2);
    expect(await files.list('dd')).toEqual([]);
    for (const root of ['', '.']) expect((await files.list(root)).sort()).toEqual(['d', 'dd']);
  });

  test('odd characters in a location and in names stay as they are', async () => {
    const names = [
      'a b',
      'a+b',
      'a%20b',
      '%',
      'x?y=1#z',
      '<&>"\'',
      'é😀',
      'back\\slash',
      'tab\t\x01',
      '...',
      '*$;,:@=',
    ];
    const folder = names.join('').replace(/\p{Cc}/gu, '');
    const files = await rig.open({ checkpointLocation: `s3a://${rig.s3.bucket}//${rig.prefix}/${folder}/` });
    for (const name of names) await files.create(`d/${name}`, Buffer.from(name));

    expect(rig.proxy.seen.at(-1)!.key).toBe(`${rig.prefix}/${folder}/d/${names.at(-1)}`);
    expect((await files.list('d')).sort()).toEqual(names.toSorted());
    for (const name of names) expect(await textOf(files, `d/${name}`)).toBe(name);
  });

  test('a location can be a whole bucket', async () => {
    await rig.writer();
    const files = await rig.open({ checkpointLocation: `s3://${rig.s3.bucket}` });
    expect(await files.list('')).toContain(rig.prefix);
    expect(await textOf(files, `${rig.prefix}/first`)).toBe('first');
  });

  test("removeUnfinished aborts a folder's own uploads, and no others", async () => {
    for (const path of ['d/1', 'd/1', 'd/a+b c%41', 'd/.statekeep-probe', 'd/sub/1', 'dd/1']) await abandon(path);
    await (await rig.open()).removeUnfinished('d');
    expect((await rig.uploads()).sort()).toEqual(['d/.statekeep-probe', 'd/sub/1', 'dd/1']);
  });

  test('removeUnfinished follows pages', async () => {
    const { UploadId } = await abandon('d/a b');
    const key = `${rig.prefix}/d/a+b`;
    // moto does not page uploads, so the pages are a fake's, in the form that Amazon documents.
    const pages = [
      `<IsTruncated>true</IsTruncated><NextKeyMarker>${key}</NextKeyMarker><NextUploadIdMarker>u</NextUploadIdMarker>`,
      `<IsTruncated>false</IsTruncated><Upload><Key>${key}</Key><UploadId>${UploadId}</UploadId></Upload>`,
    ];
    rig.proxy.on('listUploads', ({ response }) =>
      response.end(
        `<ListMultipartUploadsResult><EncodingType>url</EncodingType>${pages.shift()}</ListMultipartUploadsResult>`,
      ),
    );
    await (await rig.open()).removeUnfinished('d');

    expect(Object.fromEntries(rig.proxy.seen[1].url.searchParams)).toMatchObject({
      'key-marker': `${rig.prefix}/d/a b`,
      'upload-id-marker': 'u',
    });
    expect(await rig.uploads()).toEqual([]);
  });

  test('the signature covers each body', async () => {
    const files = await rig.writer();
    await files.create('large', twoParts());
    await files.create('small', Buffer.from('x'));
    for (const { headers } of rig.proxy.seen) expect(headers['x-amz-content-sha256']).toMatch(/^[0-9a-f]{64}$/);
  });

  test("the user's own client is used as it is, and stays open", async () => {
    const client = newClient(rig.proxy.endpoint);
    const destroy = jest.spyOn(client, 'destroy');
    const { checkpointLocation } = rig.config();
    const files = await openCheckpointFiles({ checkpointLocation, s3: { client, partBytes: PART_BYTES } });
    expect(await files.create('large', twoParts())).toBe(true);
    expect(await textOf(files, 'large', PART_BYTES - 1, 9)).toBe('aa');
    await files.close();

    const begin = rig.proxy.seen.findLast(({ operation }) => operation === 'begin')!;
    expect(begin.headers['x-amz-checksum-algorithm']).toBe('CRC32');
    expect(destroy).not.toHaveBeenCalled();
    client.destroy();
  });
});
