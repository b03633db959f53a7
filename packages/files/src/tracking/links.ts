import type { Stats } from 'node:fs';
import { groupBy } from './groups';
import type { Files } from './listing';
import { unread, type Ledger } from './offsets';

/** Maps each name that only leads to another's file to that other: the one that has given most rows, or else a real one. */
export function aliasesAmong(files: Files, symlinks: ReadonlySet<string>, ledger: Ledger): Map<string, string> {
  // Some file systems give all files one inode, so only what is known to be a link counts.
  const linked = new Set<number>();
  for (const [name, { ino, nlink }] of files) if (ino !== 0 && (nlink > 1 || symlinks.has(name))) linked.add(ino);
  const names = linked.size === 0 ? [] : [...files].filter(([, { ino }]) => linked.has(ino));
  const priority = ([name, { ino }]: [string, Stats]): number => {
    const state = ledger.get(name);
    if (state?.position && state.stamp[0] === ino) return 3 + state.position.bytes + state.position.line;
    return (state ? 2 : 0) - Number(symlinks.has(name));
  };
  const aliases = new Map<string, string>();
  for (const same of groupBy(names, ([, { dev, ino }]) => `${dev}:${ino}`).values()) {
    const [own = '', ...others] = same.sort((a, b) => priority(b) - priority(a)).map(([name]) => name);
    for (const name of others) aliases.set(name, own);
  }
  return aliases;
}

export function noteLinks(aliases: ReadonlyMap<string, string>, ledger: Ledger): void {
  for (const [name, pairs] of groupBy(aliases, ([, own]) => own)) {
    const state = ledger.get(name) ?? unread(name);
    const links = pairs.map(([alias]) => alias);
    if (state.links?.join('/') !== links.join('/')) ledger.note({ ...state, links });
  }
}
