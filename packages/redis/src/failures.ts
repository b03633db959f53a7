import { messageOf, NotWrittenError, StateStoreError } from '@statekeep/core';

/** The replies with which Redis turns a script away before running it. */
const REFUSAL = /^(OOM|READONLY|NOREPLICAS|MISCONF|NOPERM) /;

const REMEDIES: readonly (readonly [RegExp, string])[] = [
  [/^OOM /, 'Raise its maxmemory, lower minBatchesToRetain, or drop stores that are not needed'],
  [/^READONLY /, 'Connect to the master, or try again once the failover is over'],
  [/^NOREPLICAS /, 'Bring its replicas back, and try again'],
  [/^MISCONF /, 'Mend its disk, and try again'],
  [/NOPERM /, 'Grant the user that command, and the keys under redis.prefix'],
  [/sentinel.*(WRONGPASS|NOAUTH) /, 'Check redis.sentinelUsername and redis.sentinelPassword'],
  [/WRONGPASS |NOAUTH /, 'Check redis.username and redis.password'],
  [/No such master|invalid reply/, 'Check redis.masterName'],
  [/DB index/, 'Check redis.db'],
  [/cluster support disabled/, 'Give its address in redis.host and redis.port, not redis.cluster'],
  [/ETIMEDOUT|not ready within/, 'Check its address and redis.tls, and that it is up and has finished loading'],
  [/certificate|\bTLS\b|\bSSL\b/, 'Check redis.tls'],
];

/** What the scripts find wrong with a store, and the remedy. They change nothing once they have. */
const FINDINGS = [
  [/^STATEKEEP_FORMAT (.*)/, 'UNSUPPORTED_FORMAT', 'Upgrade Statekeep'],
  [/^STATEKEEP_DAMAGE (.*)/, 'CORRUPT', 'Drop the store, and restore it from a savepoint'],
  [/^(WRONGTYPE) /, 'CORRUPT', 'Something else writes to its keys. Choose another redis.prefix'],
] as const;

/** One line that gives the cause and the remedy. */
export function explain(server: string, error: unknown): StateStoreError {
  if (error instanceof StateStoreError) return error;
  const reason = reasonOf(error);
  // A client's own error carries the command's arguments, which may be a password or megabytes of state.
  const cause = Object.assign(new Error(reason), { code: (error as { code?: unknown }).code });
  for (const [pattern, code, remedy] of FINDINGS) {
    const finding = pattern.exec(reason)?.[1];
    if (finding !== undefined) return new StateStoreError(code, `${server} reports: ${finding}. ${remedy}.`, { cause });
  }
  const remedy = REMEDIES.find(([pattern]) => pattern.test(reason))?.[1] ?? 'Check its address, and that it is running';
  return new StateStoreError('UNAVAILABLE', `${server} failed: ${reason}. ${remedy}.`, { cause });
}

/** Like `explain`, for a write of which `copies` may have reached a server. A refusal speaks only for the last. */
export function explainWrite(server: string, error: unknown, copies: number): StateStoreError {
  const failure = explain(server, error);
  const notWritten = copies === 0 || (copies === 1 && REFUSAL.test(reasonOf(error)));
  return notWritten && failure.code === 'UNAVAILABLE'
    ? new NotWrittenError(failure.message, { cause: failure.cause })
    : failure;
}

export function reasonOf(error: unknown): string {
  // A name with several addresses fails with an error for each, and no message.
  const { errors } = error as { errors?: unknown[] };
  if (errors !== undefined) return errors.map(reasonOf).join(', ');
  const [line = ''] = messageOf(error).split(/\p{Cc}/u);
  return line.replace(/, with args beginning with.*| script: .*|\.\s*$/, '');
}
