import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, StateStoreError, type ErrorCode } from '@statekeep/core';

// Both clients give their errors the protocol's numeric code, though KafkaJS may wrap them in others.

/** The transaction before is still being finished. */
export const CONCURRENT_TRANSACTIONS = 51;
/** A transaction holds an offset that the coordinator has neither applied nor dropped. */
export const UNSTABLE_OFFSET_COMMIT = 88;

const WAITS_MS = [5, 10, 20, 40, 80, 160, 320, 640, 1280, 2560];

/** The answers that another try would get too. */
const REFUSALS: readonly [codes: number[], ErrorCode, remedy: string][] = [
  [[10, 18], 'LIMIT_EXCEEDED', "Make the output's records smaller, or raise its topic's max.message.bytes."],
  [[12], 'LIMIT_EXCEEDED', "Raise the brokers' offset.metadata.max.bytes to 4096."],
  [[23], 'INVALID_CONFIG', 'Give the query a group of its own, and all its workers the same client and assigner.'],
  [[26], 'INVALID_CONFIG', "Keep kafka.sessionTimeoutMs within the brokers' group.*.session.timeout.ms."],
  [[29, 30, 53], 'INVALID_CONFIG', "Allow this client the query's topics, its group and its transactional ids."],
  [[50], 'INVALID_CONFIG', "Lower kafka.transactionTimeoutMs to the brokers' transaction.max.timeout.ms."],
  [[87], 'INVALID_ARGUMENT', 'If the output is a compacted topic, give each of its records a key.'],
];

export function noOffset(code: number): Error {
  const reason = code === UNSTABLE_OFFSET_COMMIT ? 'a transaction still holds it' : `error ${code}`;
  return Object.assign(new Error(`Kafka did not give the group's offset: ${reason}.`), { code });
}

/** Tries again for some seconds while the broker answers with this code. */
export async function waitingOut<T>(code: number, attempt: () => Promise<T>): Promise<T> {
  for (const wait of WAITS_MS) {
    try {
      return await attempt();
    } catch (error) {
      if (codeOf(error) !== code) throw error;
      await sleep(wait);
    }
  }
  return attempt();
}

/** What to tell the user of a client's error, if trying again cannot help. */
export function refusalOf(cause: unknown): StateStoreError | undefined {
  const code = codeOf(cause);
  const refusal = REFUSALS.find(([codes]) => code !== undefined && codes.includes(code));
  if (refusal === undefined) return undefined;
  const [, ours, remedy] = refusal;
  return new StateStoreError(ours, `Kafka refused a request (${messageOf(cause)}). ${remedy}`, { cause });
}

/** What to tell the user of an error that ends the worker. */
export function reportOf(cause: unknown, what: string): StateStoreError {
  if (cause instanceof StateStoreError) return cause;
  const message = `${what}: ${messageOf(cause).replace(/\.$/, '')}. Check that the brokers are up and can be reached, and start the worker again: it goes on from the group's last commit.`;
  return refusalOf(cause) ?? new StateStoreError('UNAVAILABLE', message, { cause });
}

function codeOf(error: unknown): number | undefined {
  const { code, cause } = Object(error) as { code?: unknown; cause?: unknown };
  if (typeof code === 'number') return code;
  return cause === undefined ? undefined : codeOf(cause);
}
