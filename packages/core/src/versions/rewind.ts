import { Budget } from '../backend/paging';
import { ALL_KEYS } from '../encoding/key-range';
import type { BackendClient } from './backend-client';
import type { History } from './history';
import { underStableHead } from './lineage';
import { olderRows, type OlderRows } from './older-rows';
import type { VersionView } from './view';

/** The way from the latest version back to an older one. It may be as large as the store, so it is read anew for each use. */
export class Rewind {
  private constructor(
    private readonly client: BackendClient,
    readonly latest: VersionView,
    /** Fixed at the start, so that each use meets the same keys whatever another owner does meanwhile. */
    private readonly layers: readonly History[],
  ) {}

  static async between(client: BackendClient, latest: VersionView, base: VersionView): Promise<Rewind> {
    return new Rewind(client, latest, await base.layers());
  }

  /** What the older version has for each key that any later one changed. The pages' ranges ascend, and cover all keys. */
  async *pages(): AsyncGenerator<OlderRows> {
    const head = await this.client.head();
    for (let range = ALL_KEYS; range.gte < range.lt;) {
      const page = await underStableHead(this.client, head, () => olderRows(this.layers, range, new Budget()));
      range = { ...range, gte: page.range.lt };
      yield page;
    }
  }
}
