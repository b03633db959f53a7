import { existsSync } from 'node:fs';
import path from 'node:path';
import Slugger from 'github-slugger';
import { PAGES, ROOT, tokensOf } from './pages';

function relativeLinksOf(page: string): string[] {
  return tokensOf(page)
    .flatMap(({ children }) => children ?? [])
    .flatMap((token) => token.attrGet('href') ?? token.attrGet('src') ?? [])
    .filter((link) => !URL.canParse(link));
}

/** As GitHub names a page's headings. */
function anchorsOf(page: string): string[] {
  const slugger = new Slugger();
  return tokensOf(page)
    .filter((_, i, tokens) => tokens[i - 1]?.type === 'heading_open')
    .map(({ children }) => slugger.slug(children.map(({ content }) => content).join('')));
}

function resolves(page: string, link: string): boolean {
  const [file, anchor] = link.split('#').map(decodeURIComponent);
  const target = file === '' ? page : path.posix.join(path.posix.dirname(page), file);
  if (target.startsWith('..') || !existsSync(path.join(ROOT, target))) return false;
  return anchor === undefined || !target.endsWith('.md') || anchorsOf(target).includes(anchor);
}

test.each(PAGES)('the links of %s lead to files and headings that exist', (page) => {
  expect(relativeLinksOf(page).filter((link) => !resolves(page, link))).toEqual([]);
});

test('the README links to every page of the manual', () => {
  const linked = relativeLinksOf('README.md').map((link) => link.split('#')[0]);
  expect(PAGES.filter((page) => page.startsWith('docs/') && !linked.includes(page))).toEqual([]);
});

test.each(['docs/absent.md', 'docs/contract.md#absent', '#absent', '..'])('%s counts as broken', (link) => {
  expect(resolves('README.md', link)).toBe(false);
});
