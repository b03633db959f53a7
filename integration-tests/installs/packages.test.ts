import path from 'node:path';
import { BUNDLED, PACKAGES } from './manifests';
import { expectCleanLints, expectExactBundles, expectExactContents } from './package-checks';
import { INSTALL_TIMEOUT_MS, packTarballs, Project, ROOT } from './project';

jest.setTimeout(INSTALL_TIMEOUT_MS);

const project = new Project('checks');
let tarballs;
beforeAll(async () => {
  tarballs = await packTarballs();
});

describe.each(PACKAGES.filter((name) => !BUNDLED.includes(name)))('the tarball of %s', (name) => {
  test('holds its build, its README and the licence, and nothing else', () =>
    expectExactContents(project, tarballs(name)[0], path.join(ROOT, 'packages', name)));

  test('holds the builds that it bundles, and no other package', () =>
    expectExactBundles(project, tarballs(name)[0], name));

  test('is clean under publint and arethetypeswrong', () => expectCleanLints(project, tarballs(name)[0]));
});
