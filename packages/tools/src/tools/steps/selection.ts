import { StateStoreError } from '@statekeep/core';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import type {
  CheckpointLayout,
  EditedStore,
  OpenedCheckpoint,
  Part,
  StoreLayout,
  StoreRef,
} from '../../formats/format';
import { warnerOf, type StoreOptions, type ToolOptions } from './options';

export interface ChosenStore extends StoreRef {
  readonly partitions: number;
  readonly layout: StoreLayout;
}

export function chooseBatch({ batches }: OpenedCheckpoint, wanted: number | undefined): number {
  const [first, last] = [batches[0], batches.at(-1)];
  if (first === undefined || last === undefined)
    throw new StateStoreError(
      'VERSION_NOT_FOUND',
      'The checkpoint has no committed batch yet. Let its query run first.',
    );
  if (wanted === undefined || batches.includes(wanted)) return wanted ?? last;
  const retained = first === last ? `only batch ${last}` : `batches ${rangesOf(batches)}`;
  throw new StateStoreError(
    'VERSION_NOT_FOUND',
    `There is no batch ${show(wanted)}. The checkpoint retains ${retained}.`,
  );
}

/** Damage, or a server that has fallen back, leaves gaps. */
function rangesOf(ids: readonly number[]): string {
  const starts = ids.filter((id, i) => ids[i - 1] !== id - 1);
  const ends = ids.filter((id, i) => ids[i + 1] !== id + 1);
  return starts.map((start, i) => (start === ends[i] ? start : `${start} to ${ends[i] as number}`)).join(', ');
}

/** One store or, by default for an operator that has variables, all of those. */
export function chooseStores({ operators }: CheckpointLayout, options: StoreOptions & ToolOptions): ChosenStore[] {
  const listed = operators.map(({ id, name }) => `${id} (${name})`).join(', ');
  const operator = operators.find(({ id }) => options.operator === undefined || id === options.operator);
  if (operators.length === 0) throw invalidArgument('The checkpoint has no stateful operator, and so no state.');
  if (operator === undefined)
    throw invalidArgument(`There is no operator ${show(options.operator)}. The operators are ${listed}.`);
  if (options.operator === undefined && operators.length > 1)
    warnerOf(options)(`Taking the first of the operators ${listed}. Choose another with --operator.`);

  const { id: operatorId, stores, partitions } = operator;
  const chosen = (layout: StoreLayout) => ({ operatorId, storeName: layout.name, partitions, layout });
  const variables = stores.filter(({ variable }) => variable?.derived === false);
  if (options.store === undefined && variables.length > 0) return variables.map(chosen);
  const storeName = options.store ?? (stores.length === 1 ? stores[0]?.name : 'default');
  const layout = stores.find(({ name }) => name === storeName);
  if (layout === undefined) {
    const names = stores.map(({ name }) => show(name)).join(', ');
    throw invalidArgument(
      `Operator ${operator.id} has no store ${show(storeName)}. Choose among ${names} with --store.`,
    );
  }
  return [chosen(layout)];
}

export function editedStoreOf(stores: readonly ChosenStore[]): EditedStore {
  const { operatorId, storeName, layout } = stores[0] as ChosenStore;
  return { operatorId, storeName, variables: layout.variable && stores.map((store) => store.storeName) };
}

/** One partition of a store, or by default all. */
export function chooseParts(store: StoreRef & { partitions: number }, wanted?: number): Part[] {
  const { operatorId, storeName, partitions } = store;
  const parts = Array.from({ length: partitions }, (_, partitionId) => ({ operatorId, partitionId, storeName }));
  if (wanted === undefined) return parts;
  const part = parts[wanted];
  if (part !== undefined) return [part];
  throw invalidArgument(`There is no partition ${show(wanted)}. Operator ${operatorId} has 0 to ${partitions - 1}.`);
}
