import { invalidArgument, show } from '@statekeep/core/for-packages';

export interface OutputRecord {
  readonly topic: string;
  readonly key?: Buffer | string | null | undefined;
  /** `null` for a tombstone. */
  readonly value: Buffer | string | null;
  readonly headers?: Headers | undefined;
}

export type Headers = Readonly<Record<string, Buffer | string | (Buffer | string)[] | undefined>>;

/** A client would send some mistakes as their text, and fail on others as if the broker had. */
export function checkedRecord(record: unknown): OutputRecord {
  const { topic, key, value, headers } = Object(record) as Record<keyof OutputRecord, unknown>;
  if (typeof topic !== 'string' || topic === '') throw invalidArgument(`A record needs a topic, not ${show(topic)}.`);
  return {
    topic,
    key: key === undefined || key === null ? key : sendable(key, 'key must be a string, bytes or null'),
    value: value === null ? null : sendable(value, 'value must be a string, bytes or null'),
    headers: headers === undefined ? undefined : checkedHeaders(headers),
  };
}

function checkedHeaders(headers: unknown): Headers {
  if (typeof headers !== 'object' || headers === null || Symbol.iterator in headers)
    throw invalidArgument(`A record's headers must be a plain object, not ${show(headers)}.`);
  const checked = (one: unknown) => sendable(one, 'headers must hold strings or bytes');
  return Object.fromEntries(
    Object.entries(headers)
      .filter(([, given]) => given !== undefined && given !== null)
      .map(([name, given]) => [name, Array.isArray(given) ? given.map(checked) : checked(given)]),
  );
}

function sendable(part: unknown, rule: string): Buffer | string {
  if (typeof part === 'string' || Buffer.isBuffer(part)) return part;
  if (ArrayBuffer.isView(part)) return Buffer.from(part.buffer, part.byteOffset, part.byteLength);
  throw invalidArgument(`A record's ${rule}, not ${show(part)}.`);
}
