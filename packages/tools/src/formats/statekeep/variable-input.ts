import type { Codec } from '@statekeep/core';
import { isTimeIndex, type OperatorDescription, type VariableView } from '@statekeep/engine/for-tools';
import type { StoredRow } from '../format';
import { encodedWith, raw, type CodecChoice } from './codecs';
import type { CommittedStore } from './committed-batch';
import type { Copying } from './copying';
import type { MovingRow } from './repartitioner';
import { RowDoubts } from './row-doubts';

/** The rows that a variable has in the batch that is copied, with the partition's store that each page is from. */
export async function* storedItems(
  { batch, state, progress }: Copying,
  operatorId: number,
  variable: VariableView,
  codecs: CodecChoice,
  latestTime?: number,
): AsyncGenerator<[rows: StoredRow[], source: CommittedStore]> {
  for (const source of batch.partitionsOf({ operatorId, storeName: variable.storeName })) {
    for await (const rows of state.items(source, variable, codecs, { latestTime })) {
      yield [rows, source];
      progress.advance(rows.length);
    }
  }
}

/** Makes one variable's new rows ready to be stored. */
export class VariableInput {
  private readonly doubts: RowDoubts;
  private usual: Promise<number | undefined> | undefined;

  constructor(
    private readonly copying: Copying,
    private readonly operator: OperatorDescription,
    readonly variable: VariableView,
    /** For its present values. */
    readonly oldCodec: CodecChoice,
    readonly codec: Codec<unknown> | undefined,
  ) {
    const store = { name: variable.name, derived: false, ...(codec && { valueCodec: codec.name }) };
    const { key } = operator.schema;
    const schema = { origin: 'observed', ...(key !== undefined && { key }) } as const;
    this.doubts = new RowDoubts({ ...operator, schema }, store, copying.destination.now);
  }

  prepare(row: MovingRow): void {
    this.doubts.see(this.variable.kind === 'timers' || row.removed === true ? { ...row, value: undefined } : row);
    if (this.codec && row.value !== undefined) row.value = encodedWith(this.codec, row.value);
  }

  /** A checkpoint does not record a variable's `expirySecs`. If all of its items have the same, that is it. */
  usualExpirySecs(): Promise<number | undefined> {
    return (this.usual ??= this.findUsual());
  }

  async warnings(): Promise<string[]> {
    const warnings = await this.doubts.warnings(() => this.oldRows(this.oldCodec));
    return warnings.map((warning) => `In ${this.variable.name}: ${warning}`);
  }

  private async findUsual(): Promise<number | undefined> {
    if (isTimeIndex(this.variable)) return undefined;
    const found = new Set<number | undefined>();
    for await (const rows of this.oldRows(raw)) {
      for (const { expirySecs } of rows) found.add(expirySecs);
      if (found.size > 1 || found.has(undefined)) return undefined;
    }
    return [...found][0];
  }

  private async *oldRows(codecs: CodecChoice): AsyncGenerator<StoredRow[]> {
    for await (const [rows] of storedItems(this.copying, this.operator.id, this.variable, codecs)) yield rows;
  }
}
