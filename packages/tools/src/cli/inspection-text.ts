import type { Details } from '../formats/format';
import { formatBar, formatBytes, formatCount } from '../text/printable';
import { tableLines } from '../text/table';
import type { Inspection, OperatorInspection, StoreInspection } from '../tools/inspect';

const BAR_WIDTH = 30;

type Fact = readonly [label: string, value: string | number | boolean | null];

export function inspectionLines(found: Inspection): string[] {
  const { retainedBatchIds: retained, lastCommittedBatchId: last, batchId } = found;
  const inputs = found.inputs.length > 1 ? found.inputs : [];
  const summary = factLines([
    ['format', found.format],
    ['backend', found.backend],
    ['last committed batch', last ?? 'none'],
    ['retained batches', retained.length > 1 ? [retained[0], retained.at(-1)].join(' to ') : (retained[0] ?? null)],
    ['shown batch', batchId === last ? null : batchId],
    ['state version', found.stateVersion],
    ...factsOf(found.details).filter(([label]) => inputs.length === 0 || !['source', 'origin'].includes(label)),
    ...inputs.map(({ source, origin }, i): Fact => [`input ${i}`, origin === null ? source : `${source}, ${origin}`]),
  ]);
  return [...summary, ...found.operators.flatMap(operatorLines)];
}

function operatorLines({ id, name, partitions, details, stores }: OperatorInspection): string[] {
  const facts = factLines([['partitions', partitions], ...factsOf(details)]);
  return ['', `Operator ${id}: ${name}`, ...indented([...facts, ...stores.flatMap(storeLines)])];
}

function storeLines({
  name,
  kind,
  keySchema,
  valueSchema,
  numKeys,
  sizeBytes,
  expiry,
  partitions,
}: StoreInspection): string[] {
  const most = partitions.reduce((keys, partition) => Math.max(keys, partition.numKeys), 0);
  const skew = numKeys > 0 && partitions.length > 1 ? (most * partitions.length) / numKeys : undefined;
  const counted = kind === null || kind === 'value' ? 'keys' : 'entries';
  const facts = factLines([
    ['kind', kind],
    ['key', keySchema],
    ['value', valueSchema],
    [counted, formatCount(numKeys)],
    ['size', formatBytes(sizeBytes)],
    ['expiry', expiryText(expiry)],
    ['skew', skew === undefined ? null : `the largest partition has ${skew.toFixed(2)} times the mean`],
  ]);
  const bars = partitions.map((one) => [
    ...[String(one.partition), formatCount(one.numKeys), formatBytes(one.sizeBytes)],
    formatBar(one.numKeys / most, BAR_WIDTH),
  ]);
  return [
    '',
    `${kind === null ? 'Store' : 'Variable'} ${name}`,
    ...indented([...facts, '', ...tableLines(['partition', counted, 'size', ''], bars)]),
  ];
}

function expiryText(expiry: StoreInspection['expiry']): string | null {
  if (expiry === null) return null;
  const { stateExpirySecs: secs, expireAfter, strictExpire } = expiry;
  return secs < 0 ? 'never' : `${secs} s after the last ${expireAfter}, ${strictExpire ? 'strict' : 'lazy'}`;
}

function factsOf(details: Details): Fact[] {
  return Object.entries(details);
}

function factLines(facts: readonly Fact[]): string[] {
  const known = facts.filter(([, value]) => value !== null);
  const width = Math.max(...known.map(([label]) => label.length));
  return known.map(([label, value]) => `${label.padEnd(width)}  ${String(value)}`);
}

function indented(lines: readonly string[]): string[] {
  return lines.map((line) => line && `  ${line}`);
}
