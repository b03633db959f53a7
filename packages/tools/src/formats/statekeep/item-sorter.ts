import { messageOf, msgpackCodec, type Key } from '@statekeep/core';
import { hasCode } from '@statekeep/core/for-packages';
import { checkItem, ItemBuilder, partitionOf, RepeatedItem, type VariableView } from '@statekeep/engine/for-tools';
import { FileSort } from '../file-sort';
import type { Copying } from './copying';
import type { Blame, MovingRow } from './repartitioner';

/** Takes the items of an operator's variables in any order, and makes their stores. */
export class ItemSorter implements AsyncDisposable {
  private readonly counts = new Map<VariableView, number>();

  private constructor(
    private readonly sort: FileSort,
    private readonly copying: Copying,
    private readonly variables: readonly VariableView[],
    private readonly blame: Blame,
  ) {}

  static async open(copying: Copying, variables: readonly VariableView[], blame: Blame): Promise<ItemSorter> {
    return new ItemSorter(await FileSort.open(copying.target.scratch), copying, variables, blame);
  }

  /** Its value is already through its variable's codec. Await `drain` after each array of rows. */
  add(variable: VariableView, row: MovingRow): void {
    try {
      const [key, place] = [row.key as Key, checkItem(variable, row)];
      const record = Object.fromEntries(
        Object.entries(row).filter(([field, given]) => given !== undefined && field !== 'variable'),
      );
      const group = this.groupOf(variable, partitionOf(key, this.copying.partitions));
      this.sort.add(group, [key, place], msgpackCodec.encode(record));
    } catch (error) {
      throw this.blame(row, messageOf(error));
    }
    this.counts.set(variable, (this.counts.get(variable) ?? 0) + 1);
  }

  drain(): Promise<void> {
    return this.sort.drain();
  }

  /** Makes each partition of a variable's store, the empty ones too. `codec` is the one that it is to record. */
  async restore(operatorId: number, variable: VariableView, codec: string | undefined): Promise<void> {
    const { batch, destination, partitions, progress } = this.copying;
    const now = Math.min(batch.record.time, destination.now);
    const times = { now, touchedAt: destination.now, expirySecs: destination.expirySecs };
    progress.start(`Writing ${variable.name} of operator ${operatorId}`, this.counts.get(variable) ?? 0);
    for (let partitionId = 0; partitionId < partitions; partitionId++) {
      const builder = new ItemBuilder({ ...variable, codec }, times);
      const pages = this.sort.read(this.groupOf(variable, partitionId));
      const taken: { last?: MovingRow; problem?: string } = {};
      const entries = async function* () {
        for await (const records of pages) {
          for (const record of records) {
            const [earlier, row] = [taken.last, msgpackCodec.decode(record) as MovingRow];
            taken.last = row;
            try {
              for (const entry of builder.add(row)) yield entry;
            } catch (error) {
              taken.problem = problemOf(error, earlier);
              throw error;
            }
          }
          progress.advance(records.length);
        }
        yield* builder.finish();
      };
      try {
        await destination.restore({ operatorId, partitionId, storeName: variable.storeName }, entries(), undefined);
      } catch (error) {
        // A restore checks each entry as it takes it, so the row that it took last is at fault.
        const problem = taken.problem ?? (hasCode(error, 'INVALID_ARGUMENT', 'LIMIT_EXCEEDED') && error.message);
        throw problem === false || taken.last === undefined ? error : this.blame(taken.last, problem);
      }
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.sort[Symbol.asyncDispose]();
  }

  private groupOf(variable: VariableView, partition: number): number {
    return this.variables.indexOf(variable) * this.copying.partitions + partition;
  }
}

function problemOf(error: unknown, earlier: MovingRow | undefined): string {
  if (!(error instanceof RepeatedItem)) return messageOf(error);
  const where = earlier?.line === undefined ? "another row's too" : `also on line ${earlier.line}`;
  return `${error.message} is ${where}. Keep one.`;
}
