import type { Settings } from '../config/core-settings';
import type { StoreId } from '../contract';
import { decodeText, encodeText } from '../encoding/text';
import { invalidArgument, show, StateStoreError } from '../errors';

const MAX_NAME_LENGTH = 240;
const ID_FIELDS = ['operatorId', 'partitionId', 'storeName'];
/** Capitals are escaped too, because many file systems ignore case. */
const UNSAFE_IN_STORE = /[^a-z0-9_-]/g;
const UNSAFE_IN_STATE = /[^\w.-]/g;
const UNSAFE_IN_PREFIX = /[^\w.:-]/g;

/** The name that a backend knows a store by. It is safe as a file name and as part of a server's key. */
export function storeNameOf(id: StoreId): string {
  const given: unknown = id;
  if (typeof given !== 'object' || given === null || Object.keys(given).some((field) => !ID_FIELDS.includes(field))) {
    throw invalidArgument(`A store id is an object with ${ID_FIELDS.join(', ')}, not ${show(given)}.`);
  }
  const { operatorId = 0, partitionId = 0, storeName = 'default' } = id;
  for (const [field, value] of Object.entries({ operatorId, partitionId })) {
    if (!Number.isSafeInteger(value) || value < 0)
      throw invalidArgument(`${field} must be a whole number from 0 up, not ${show(value)}.`);
  }
  if (typeof storeName !== 'string' || storeName === '') {
    throw invalidArgument(`storeName must be a string that is not empty, not ${show(storeName)}.`);
  }
  const name = `${operatorId}-${partitionId}-${escape(storeName, UNSAFE_IN_STORE)}`;
  if (name.length > MAX_NAME_LENGTH) {
    throw new StateStoreError(
      'LIMIT_EXCEEDED',
      `The store name ${show(storeName)} is too long. Keep it to 200 characters, counting three for each byte outside a-z, 0-9, _ and -.`,
    );
  }
  return name;
}

/** The inverse of `storeNameOf`, or `undefined` for a name that is not a store's. */
export function storeIdOf(name: string): Required<StoreId> | undefined {
  const [, operatorId, partitionId, escaped] = /^(\d+)-(\d+)-((?:[a-z0-9_-]|%[0-9A-F]{2})+)$/.exec(name) ?? [];
  if (escaped === undefined) return undefined;
  const bytes = escaped.replace(/%(..)/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return { operatorId: Number(operatorId), partitionId: Number(partitionId), storeName: decodeText(bytes) };
}

/**
 * Names a query's state on a shared server: `<prefix>:<stateId>`, in the characters `a-z A-Z 0-9 _ . : % -`.
 * It refuses a config that names nothing, because two unrelated programs would then share their state.
 */
export function serverStateName(settings: Settings, namespace: string, prefix: string | undefined): string {
  if (settings.stateId === undefined && prefix === undefined) {
    throw new StateStoreError(
      'INVALID_CONFIG',
      `State on a server needs a name. Set queryName, stateId or ${namespace}.prefix.`,
    );
  }
  return `${escape(prefix ?? 'statekeep', UNSAFE_IN_PREFIX)}:${escape(settings.stateId ?? settings.queryName, UNSAFE_IN_STATE)}`;
}

function escape(text: string, unsafe: RegExp): string {
  return encodeText(text).replace(
    unsafe,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`,
  );
}
