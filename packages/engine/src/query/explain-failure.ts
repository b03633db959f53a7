import { HeapFiles, type CheckpointFiles } from '@statekeep/checkpoint';
import { messageOf, StateStoreError, warn, type StateStoreProvider } from '@statekeep/core';
import { hasCode, show } from '@statekeep/core/for-packages';
import { QueryError } from '../errors';
import { verifyAdvice } from '../log/advice';
import type { CheckpointRecord } from '../log/records';
import { stateNotFound, whyMissing } from './locate-state';

/** Core names the store before each of its messages. The log's and the sources' errors bring their own advice. */
const FROM_A_STORE = /^Store .*\(operator \d/;

const BEGINS_ANEW = 'The query has no checkpointLocation, so started again it begins anew.';
const GOES_ON = 'Once that is mended, start the query again: it goes on after its last committed batch.';

interface FailedQuery {
  readonly files: CheckpointFiles;
  readonly provider: StateStoreProvider;
  readonly log: { entry: CheckpointRecord };
  readonly settings: { queryName: string };
}

/** Core's errors advise a program that holds a store. This adds what whoever runs the query can do. */
export function withAdvice(error: unknown, files: CheckpointFiles): unknown {
  if (!(error instanceof StateStoreError)) return error;
  const advice = adviceFor(error, files);
  if (advice === undefined) return error;
  return new StateStoreError(error.code, `${error.message} ${advice}`, { cause: error.cause ?? error });
}

/** The same for a query that was running, whose backend can still be asked how far it has fallen back. */
export async function explainFailure(error: unknown, query: FailedQuery): Promise<unknown> {
  const { files, provider, log } = query;
  warnIfUsersOwn(error, query);
  if (hasCode(error, 'VERSION_NOT_FOUND') && !(files instanceof HeapFiles)) {
    try {
      const reason = await whyMissing(provider, log.entry);
      if (reason !== undefined) return await stateNotFound(files, provider, log.entry, log.entry.query.config, reason);
    } catch {
      // The failure that stopped the query is the one to report.
    }
  }
  return withAdvice(error, files);
}

/** What a source, a sink that opens or a listener throws is the program's own, and may be frozen, shared or compared. So the advice goes beside it. */
export function warnIfUsersOwn(error: unknown, { files, settings }: FailedQuery): void {
  if (error instanceof StateStoreError || error instanceof QueryError) return;
  const cause = `The query ${show(settings.queryName)} was stopped by the error ${show(messageOf(error))}.`;
  warn(
    `${cause} Look for it in its sources, its sink and its progress listeners. ${files instanceof HeapFiles ? BEGINS_ANEW : GOES_ON}`,
  );
}

function adviceFor({ code, message }: StateStoreError, files: CheckpointFiles): string | undefined {
  const isUnavailable = code === 'UNAVAILABLE' || code === 'COMMIT_UNKNOWN';
  if (!isUnavailable && !FROM_A_STORE.test(message)) return undefined;
  if (files instanceof HeapFiles) return BEGINS_ANEW;
  if (isUnavailable) return GOES_ON;
  if (code === 'CORRUPT' || code === 'VERSION_NOT_FOUND') return verifyAdvice(files.locate(''));
  if (code === 'FENCED')
    return "Something else writes to this query's state, such as a query on a copy of its checkpoint. Stop that, and start the query again.";
  return undefined;
}
