import type { Channel } from '../backend/channel';
import { Budget } from '../backend/paging';
import type { History } from '../versions/history';
import { underStableHead } from '../versions/lineage';
import { olderRows, type OlderRows } from '../versions/older-rows';
import { ALL_KEYS, type VersionView } from '../versions/view';

/** The way from the latest version back to an older one. It may be as large as the store, so it is read anew for each use. */
export class Rewind {
  private constructor(
    private readonly channel: Channel,
    readonly latest: VersionView,
    /** Fixed at the start, so that each use meets the same keys whatever another owner does meanwhile. */
    private readonly layers: readonly History[],
  ) {}

  static async between(channel: Channel, latest: VersionView, base: VersionView): Promise<Rewind> {
    return new Rewind(channel, latest, await base.layers());
  }

  /** What the older version has for each key that any later one changed. The pages' ranges ascend, and cover all keys. */
  async *pages(): AsyncGenerator<OlderRows> {
    const head = await this.channel.head();
    for (let range = ALL_KEYS; range.gte < range.lt;) {
      const page = await underStableHead(this.channel, head, () => olderRows(this.layers, range, new Budget()));
      range = { ...range, gte: page.range.lt };
      yield page;
    }
  }
}
