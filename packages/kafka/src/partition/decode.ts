import { isUtf8 } from 'node:buffer';
import { messageOf } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';
import { parseJson } from '@statekeep/files';
import { KafkaQueryError } from '../api/errors';
import type { Decoding, KafkaRecord } from '../api/input-record';
import { checkedRecord, type OutputRecord } from '../api/output-record';
import type { Message } from '../clients/member';

/** A batch's rows, and what the handler of bad records wants sent. */
export async function decodeAll(
  messages: readonly Message[],
  { topic, partition }: Pick<KafkaRecord, 'topic' | 'partition'>,
  { decode = decodeJson, onBadRecord }: Decoding<unknown>,
): Promise<{ rows: unknown[]; deadLetters: OutputRecord[] }> {
  const rows: unknown[] = [];
  const deadLetters: OutputRecord[] = [];
  for (const { offset, timestamp, key = null, value, headers = {} } of messages) {
    const record = { topic, partition, offset: Number(offset), timestamp: Number(timestamp), key, value, headers };
    try {
      const decoded = decode(record);
      const row = isPromise(decoded) ? await decoded : decoded;
      if (row !== undefined) rows.push(row);
    } catch (error) {
      if (onBadRecord === undefined)
        throw badRecord(record, 'cannot be decoded', error, 'Change decode, or set onBadRecord to go past it.');
      try {
        await onBadRecord(record, error, (letter) => void deadLetters.push(checkedRecord(letter)));
      } catch (cause) {
        throw badRecord(
          record,
          'made onBadRecord fail',
          cause,
          'A restart begins before it, so mend onBadRecord first.',
        );
      }
    }
  }
  return { rows, deadLetters };
}

function decodeJson({ value }: KafkaRecord): unknown {
  if (value === null) return undefined;
  if (!isUtf8(value)) throw new Error('Its value is not UTF-8 text.');
  return parseJson(value.toString(), 'Other formats need a decode function.');
}

function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

function badRecord({ topic, partition, offset }: KafkaRecord, what: string, cause: unknown, remedy: string): Error {
  const reason = messageOf(cause).replace(/\.$/, '');
  const message = `The record at offset ${offset} in partition ${partition} of ${show(topic)} ${what}: ${reason}. ${remedy}`;
  return new KafkaQueryError('BAD_RECORD', message, { cause });
}
