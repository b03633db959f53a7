import { StateStoreError } from '@statekeep/core';
import { remedyFor, type Fault } from './fault';
import type { Wire } from './wire';

const MAX_QUOTED_LENGTH = 300;

/** A request that failed for good. */
export class RequestFailure extends StateStoreError {
  /** S3's code, or Node's. */
  readonly reason: string;
  readonly status: number | undefined;
  /** Whether the server may have acted on the request, or may yet. */
  readonly inDoubt: boolean;

  constructor(action: string, fault: Fault, wire: Wire, remedy = remedyFor(fault)) {
    const { code, status, requestId } = fault;
    const quoted = wire
      .redact([code, fault.message].filter((part) => part !== '').join(': '))
      .replace(/\p{Cc}+/gu, ' ')
      .slice(0, MAX_QUOTED_LENGTH);
    // The SDK's own error is no safe cause: it holds the signed request, session token included.
    const cause = Object.assign(new Error(quoted), { code, status, requestId });
    super('UNAVAILABLE', `Cannot ${action} (${status === undefined ? '' : `HTTP ${status}, `}${quoted}). ${remedy}`, {
      cause,
    });
    this.reason = code;
    this.status = status;
    this.inDoubt = wire.inDoubt;
  }
}

/** Whether a request failed with one of these codes or HTTP statuses. */
export function failedWith(error: unknown, ...answers: (string | number)[]): boolean {
  return error instanceof RequestFailure && answers.some((one) => one === error.reason || one === error.status);
}
