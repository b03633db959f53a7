import type { Config } from '../contract';
import { expirySecs as expiryType, PER_QUERY_EXPIRY } from './core-settings';
import { parseSetting, unknownKey } from './read-settings';

export interface StateTimeoutOptions {
  /** -1 is never, and 0 keeps no state. */
  expirySecs: number;
  /** Names the query, and applies the expiry to that query alone. */
  queryName?: string;
  checkpointLocation?: string;
  strict?: boolean;
}

/** The config that makes state expire, to spread into a query's or a provider's. */
export function stateTimeout({
  expirySecs,
  queryName,
  checkpointLocation,
  strict,
  ...rest
}: StateTimeoutOptions): Config {
  const [unknown] = Object.keys(rest);
  if (unknown !== undefined) throw unknownKey(unknown, ['expirySecs', 'queryName', 'checkpointLocation', 'strict']);
  return {
    [queryName === undefined ? 'stateExpirySecs' : PER_QUERY_EXPIRY + queryName]: parseSetting(
      'expirySecs',
      expirySecs,
      expiryType,
    ),
    ...(queryName !== undefined && { queryName }),
    ...(checkpointLocation !== undefined && { checkpointLocation }),
    ...(strict !== undefined && { strictExpire: strict }),
  };
}
