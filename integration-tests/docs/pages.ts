import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import MarkdownIt from 'markdown-it';

export const ROOT = path.resolve(__dirname, '../..');

const NOT_OURS = ['node_modules', 'dist'];

/** Paths from the root, of the files under `folder` whose names end so. */
export function findFiles(folder: string, ending: string): string[] {
  return readdirSync(path.join(ROOT, folder), { withFileTypes: true }).flatMap((entry) => {
    const file = path.posix.join(folder, entry.name);
    if (!entry.isDirectory()) return file.endsWith(ending) ? [file] : [];
    return NOT_OURS.includes(entry.name) || entry.name.startsWith('.') ? [] : findFiles(file, ending);
  });
}

/** Every page but the API reports, which are generated. */
export const PAGES = findFiles('.', '.md').filter((page) => !page.startsWith('api/'));

export function read(file: string): string {
  return readFileSync(path.join(ROOT, file), 'utf8');
}

export function tokensOf(page: string) {
  return new MarkdownIt().parse(read(page), {});
}

/** A page's TypeScript blocks, each with the line of its opening fence. */
export function samplesOf(page: string): { page: string; line: number; code: string }[] {
  return tokensOf(page)
    .filter(({ type, info }) => type === 'fence' && /^(ts|typescript)\b/.test(info))
    .map(({ map, content }) => ({ page, line: map[0] + 1, code: content }));
}
