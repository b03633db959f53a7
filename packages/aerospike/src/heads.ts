import { StateStoreError, toBuffer, toBytes, type Bytes, type Write } from '@statekeep/core';
import { PARTITIONS, type Cluster } from './cluster';
import { any, below, has, is, not } from './conditions';
import type { Bins, Expression } from './driver';
import { FORMAT, INDEXED_BIN, shortId, type Layout } from './layout';

const READ_BINS = ['format', 'value', 'seq', 'floor', 'floorKey'];

type HeadBins = { format: number; value: Buffer; seq: number; floor?: number; floorKey?: string };

export interface HeadRecord {
  readonly head: Bytes | undefined;
  readonly sequence: number;
  /** A row with a lower sequence counts as absent. */
  readonly floor: number;
  /** The cluster key under which the rows were lifted to the floor. */
  readonly floorKey: string | undefined;
}

/** Each store's head record, which is the only record whose change commits anything. It is never deleted. */
export class Heads {
  constructor(
    private readonly cluster: Cluster,
    private readonly layout: Layout,
  ) {}

  async list(): Promise<string[]> {
    const { records } = await this.cluster.query({ group: this.layout.stateId, bins: ['store'] }, 0, PARTITIONS);
    return records.map(({ bins }) => String(bins['store']));
  }

  async read(store: string): Promise<HeadRecord> {
    const [bins] = (await this.cluster.read([this.layout.headKey(store)], READ_BINS)) as (HeadBins | undefined)[];
    if (bins === undefined) return { head: undefined, sequence: 0, floor: 0, floorKey: undefined };
    if (bins.format > FORMAT) {
      throw new StateStoreError(
        'UNSUPPORTED_FORMAT',
        `Its records are in format ${bins.format}, and this release reads format ${FORMAT}. Upgrade Statekeep.`,
      );
    }
    if (bins.format !== FORMAT || !Buffer.isBuffer(bins.value))
      throw new StateStoreError('CORRUPT', 'Its head record is damaged. Restore it from a savepoint under a new name.');
    return { head: toBytes(bins.value), sequence: bins.seq, floor: bins.floor ?? 0, floorKey: bins.floorKey };
  }

  /** Compares hashes of heads, since the server's own generation numbers wrap around and start again. */
  async replace(store: string, { expected, head, sequence }: Write): Promise<boolean> {
    const { stateId, stateName } = this.layout;
    const hash = shortId(head);
    const bins = {
      [INDEXED_BIN]: stateId,
      state: stateName,
      store,
      format: FORMAT,
      seq: sequence,
      hash,
      value: toBuffer(head),
    };
    // Accepting its own head lets an attempt succeed after one whose reply was lost.
    const filter = any(is('hash', hash), ...(expected === undefined ? [] : [is('hash', shortId(expected))]));
    const outcome = await this.cluster.write([{ key: this.layout.headKey(store), bins }], {
      filter,
      mustExist: expected !== undefined,
    });
    if (outcome !== 'doubtful') return outcome === 'applied';
    throw new StateStoreError(
      'UNAVAILABLE',
      'Aerospike lost the reply to a write, and the store has changed since. Open it again.',
    );
  }

  /** Announces the next floor. That stops any lower one that was announced and has not been set. */
  announceFloor(store: string, floor: number): Promise<boolean> {
    return this.update(store, { nextFloor: floor }, any(not(has('nextFloor')), below('nextFloor', floor)));
  }

  setFloor(store: string, floor: number, floorKey: string): Promise<boolean> {
    return this.update(store, { floor, floorKey }, is('nextFloor', floor));
  }

  private async update(store: string, bins: Bins, filter: Expression): Promise<boolean> {
    const change = { key: this.layout.headKey(store), bins };
    return (await this.cluster.write([change], { filter, mustExist: true })) === 'applied';
  }
}
