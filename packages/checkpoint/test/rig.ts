import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { createProvider } from '@statekeep/core';

const folders = [];
afterAll(() => folders.forEach((folder) => fs.rmSync(folder, { recursive: true, force: true })));

/** A new checkpoint, and ways to look at the files of its default store. */
export function newCheckpoint(base = {}) {
  const root = fs.mkdtempSync(path.join(os.tmpdir(), 'statekeep-checkpoint-'));
  folders.push(root);
  const config = {
    checkpointLocation: path.join(root, 'checkpoint'),
    'rocksdb.localDir': path.join(root, 'local'),
    ...base,
  };
  const folder = path.join(config.checkpointLocation, 'state', '0-0-default');
  const open = (more = {}) => createProvider({ ...config, ...more });
  return {
    config,
    open,
    folder,
    files: (kind = '') =>
      fs
        .readdirSync(folder)
        .filter((name) => name.endsWith(kind))
        .sort((a, b) => parseInt(a) - parseInt(b))
        .map((name) => path.join(folder, name)),
    async read(version, more) {
      await using provider = await open(more);
      const state = {};
      for await (const [key, value] of (await provider.getReadStore({}, version)).iterator()) state[key] = value;
      return state;
    },
  };
}

/** The state that `commitRound` leaves. Its values make a history too large to be held anywhere but in its delta. */
export const stateAfter = (round) => ({ round, filler: `${round}`.padEnd(2000, '.') });

export function commitRound(provider, round) {
  return provider.transact({}, (store) => store.putMany(Object.entries(stateAfter(round))));
}

export function flipByte(file, offset) {
  const content = fs.readFileSync(file);
  content[offset ?? content.length >> 1] ^= 0x10;
  fs.writeFileSync(file, content);
}
