import { PAGES, read } from './pages';

const COMMANDS = PAGES.flatMap((page) =>
  (read(page).match(/\b(npm (install|i)|pnpm add) [^\n`]*/g) ?? []).map((command) => ({ page, command })),
);

function peersOf(name: string): string[] {
  const { peerDependencies = {} } = JSON.parse(read(`packages/${name}/package.json`));
  return Object.keys(peerDependencies).flatMap((peer) => /^@statekeep\/(.+)/.exec(peer)?.[1] ?? []);
}

test.each(COMMANDS)('$command in $page takes no package of ours from a registry', ({ command }) => {
  expect(command).not.toMatch(/ (@statekeep\/|statekeep(@| |$))/);
  const tarballs = [...command.matchAll(/tarballs\/\{?([\w,]+)\}?\.tgz/g)].flatMap(([, names]) => names.split(','));
  expect(tarballs.flatMap(peersOf).filter((peer) => !tarballs.includes(peer))).toEqual([]);
});
