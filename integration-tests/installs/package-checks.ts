import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { manifestOf } from './manifests';
import { ROOT, type Project } from './project';

function filesUnder(folder: string): string[] {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => path.relative(folder, path.join(entry.parentPath, entry.name)));
}

function buildOf(home: string): string[] {
  const sources = filesUnder(path.join(home, 'src')).filter((file) => !file.endsWith('.d.ts'));
  return sources.flatMap((file) => ['.js', '.d.ts'].map((ending) => `dist/${file.replace(/\.ts$/, ending)}`));
}

/** Bundled packages aside. `home` is the package's folder in the repository. */
export async function expectExactContents(project: Project, tarball: string, home: string): Promise<void> {
  const data = readdirSync(home).includes('data') ? filesUnder(path.join(home, 'data')) : [];
  const expected = ['LICENSE', 'README.md', 'package.json', ...buildOf(home), ...data.map((file) => `data/${file}`)];

  const listing = await project.run('tar', '-tzf', tarball);
  const files = listing.split('\n').flatMap((line) => /^package\/(?!node_modules\/)(.*[^/])$/.exec(line)?.[1] ?? []);
  expect(files.sort()).toEqual(expected.sort());
  const licence = await project.run('tar', '-xzOf', tarball, 'package/LICENSE');
  expect(licence).toBe(readFileSync(path.join(ROOT, 'LICENSE'), 'utf8'));
}

export async function expectExactBundles(project: Project, tarball: string, name: string): Promise<void> {
  const { bundleDependencies = [] } = manifestOf(`packages/${name}`);
  const expected = bundleDependencies.flatMap((bundled) =>
    ['package.json', ...buildOf(path.join(ROOT, 'packages', path.basename(bundled)))].map(
      (file) => `${bundled}/${file}`,
    ),
  );
  const listing = await project.run('tar', '-tzf', tarball);
  const files = listing.split('\n').flatMap((line) => /^package\/node_modules\/(.+)/.exec(line)?.[1] ?? []);
  expect(files.filter((file) => !/\/(LICENSE|README\.md)$/.test(file)).sort()).toEqual(expected.sort());
}

export async function expectCleanLints(project: Project, tarball: string): Promise<void> {
  expect(await project.run('publint', 'run', '--strict', tarball)).toContain('All good!');
  expect(await project.run('attw', '--no-definitely-typed', tarball)).toContain('No problems found');
}
