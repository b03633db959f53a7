import type { Entry, Key } from '../contract';
import type { Bytes } from '../encoding/bytes';
import { encodeKey } from '../encoding/keys';
import { invalidArgument } from '../errors';
import { ENTRY, lastingUntil, noteSize, STRUCTURE, type Header } from './items';
import { headerKeyOf, ownDeadlineOf } from './parts';
import type { ListHeader } from './stored-list';
import { lastDeadline, TreeNode } from './tree-node';

// Each makes the entries of one collection from its items, which come in order, and holds only a few at a time.

/** Every operation on a list reads all of its runs. */
const MAX_RUNS = 1000;

export interface BuildSite {
  readonly name: readonly Key[];
  readonly codec: string | undefined;
  /** When headers and nodes count as written. */
  readonly now: number;
  readonly emit: (entry: Entry<Key, unknown>) => void;
}

export interface TimedItem {
  readonly value: unknown;
  readonly touchedAt: number;
  readonly expirySecs: number;
}

export class ListBuilder {
  private readonly header: ListHeader;

  constructor(
    private readonly site: BuildSite,
    /** The index of its first item. */
    private next: number,
  ) {
    this.header = { ...headerOf(site, 'list'), runs: [] };
  }

  add({ value, touchedAt, expirySecs }: TimedItem): void {
    const { runs } = this.header;
    let run = runs.at(-1);
    if (run?.expirySecs !== expirySecs || (expirySecs >= 0 && touchedAt < run.touchedAt))
      runs.push((run = { first: this.next, end: this.next, expirySecs, touchedAt }));
    if (runs.length > MAX_RUNS) {
      throw invalidArgument(
        `along its list, expirySecs changes or touchedAt goes back ${MAX_RUNS} times. Put the items in order of touchedAt, with one expirySecs.`,
      );
    }
    run.touchedAt = Math.max(run.touchedAt, touchedAt);
    noteSize(this.header, value);
    this.site.emit({ key: [...this.site.name, STRUCTURE, this.next], value, touchedAt, expirySecs });
    run.end = ++this.next;
  }

  finish(): void {
    const { site, header } = this;
    emitLasting(site, headerKeyOf(site.name), header, Math.max(...header.runs.map(ownDeadlineOf)));
  }
}

export class TreeBuilder {
  private readonly header: Header & { size: number; nextId: number };
  /** The last node of each level, from the leaves up. A branch keeps its first key until it is written. */
  private readonly open = [new TreeNode(true)];

  constructor(
    protected readonly site: BuildSite,
    kind: string,
  ) {
    this.header = { ...headerOf(site, kind), size: 0, nextId: 1 };
  }

  /** A number that the tree never gives out again. */
  takeId(): number {
    return this.header.nextId++;
  }

  set(id: Bytes, value: unknown, deadline: number): void {
    this.header.size++;
    const leaf = this.open[0] as TreeNode;
    leaf.insert(leaf.keys.length, id, value, deadline === Infinity ? null : deadline);
    this.split(0);
  }

  finish(): void {
    const { site, open } = this;
    for (let level = 0; level < open.length - 1; level++) this.close(open[level] as TreeNode, level);
    const root = open.at(-1) as TreeNode;
    if (!root.isLeaf) root.keys[0] = '';
    emitLasting(site, headerKeyOf(site.name), { ...this.header, root: root.stored }, lastDeadline(root.expiry));
  }

  protected noteSize(value: unknown): void {
    noteSize(this.header, value);
  }

  private split(level: number): void {
    const node = this.open[level] as TreeNode;
    const nodes = [node, ...node.split(true)];
    this.open[level] = nodes.pop() as TreeNode;
    for (const full of nodes) this.close(full, level);
  }

  private close(node: TreeNode, level: number): void {
    const [id, parent] = [this.takeId(), (this.open[level + 1] ??= new TreeNode(false))];
    parent.insert(parent.keys.length, node.keys[0] as Bytes, id, node.expiry);
    if (!node.isLeaf) node.keys[0] = '';
    emitLasting(this.site, [...this.site.name, STRUCTURE, id], node.stored, lastDeadline(node.expiry));
    this.split(level + 1);
  }
}

export class MapBuilder extends TreeBuilder {
  constructor(site: BuildSite) {
    super(site, 'map');
  }

  put(mapKey: Key, item: TimedItem): void {
    const { value, touchedAt, expirySecs } = item;
    this.noteSize(value);
    this.site.emit({ key: [...this.site.name, ENTRY, mapKey], value, touchedAt, expirySecs });
    this.set(encodeKey(mapKey), null, ownDeadlineOf(item));
  }
}

function headerOf({ codec }: BuildSite, kind: string): Header {
  return { kind, ...(codec !== undefined && { codec }) };
}

function emitLasting({ emit, now }: BuildSite, key: Key, value: unknown, deadline: number): void {
  emit({ key, value, ...lastingUntil(deadline, Math.min(now, deadline)) });
}
