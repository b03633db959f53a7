import type { Config } from '@statekeep/core';
import { flattenConfig } from '@statekeep/core/for-packages';
import { pairsOf } from './values';

export interface ConfigFlags {
  conf?: string[];
  propertiesFile?: string;
}

/** `--conf` overrides the properties file, and a later `--conf` an earlier one, however each spells its key. */
export async function configOf({ conf, propertiesFile }: ConfigFlags): Promise<Config> {
  const pairs = pairsOf('--conf', conf);
  const file =
    propertiesFile === undefined ? {} : await (await import('./properties.js')).readProperties(propertiesFile);
  return pairs.reduce<Config>(
    (config, [key, value]) => ({ ...config, ...flattenConfig({ [key]: value }) }),
    flattenConfig(file),
  );
}
