import type { Bytes } from '../encoding/bytes';
import { Cause, type Step } from '../versions/history';
import type { VersionView } from '../versions/view';

/** The steps that take the entries from `latest` back to `base`: one for each key that any version in between changed. */
export async function stepsBack(latest: VersionView, base: VersionView): Promise<Map<Bytes, Step>> {
  const older = await base.withLayers(async (layers) => {
    const found = new Map<Bytes, Bytes | undefined>();
    for (const layer of layers.toReversed()) {
      for await (const { keys, befores } of layer.chunks()) keys.forEach((key, i) => found.set(key, befores[i]));
    }
    return found;
  });
  const keys = [...older.keys()];
  const present = await latest.get(keys);
  return new Map(keys.map((key, i) => [key, { key, before: present[i], after: older.get(key), cause: Cause.Write }]));
}
