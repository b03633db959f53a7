import type { Stats } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import path from 'node:path';
import { formatByName } from '../formats';
import { ifExists, notFound } from '../input-file';
import type { FileSourceOptions, ReadSettings } from '../options';
import { placeOf } from '../refusal';

export type SourceSettings = FileSourceOptions & ReadSettings;

/** Hidden files, the markers of Spark and Hadoop, and what editors, browsers and copy tools write before they rename. */
const NOT_INPUT =
  /^([._#]|~\$)|(~|\.(tmp|temp|part|partial|filepart|crdownload|download|inprogress|swp|bak|crc|_copying_))$/i;
const STATS_AT_ONCE = 64;

/** The file or the folder that a source reads. Files are named by their path within `folder`, which may move. */
export class Listing {
  private constructor(
    private readonly folder: string,
    private readonly only: string | undefined,
    private readonly settings: SourceSettings,
  ) {}

  static async of(fileOrFolder: string, settings: SourceSettings): Promise<Listing> {
    const stats = await ifExists(fileOrFolder, stat(fileOrFolder));
    if (stats === undefined) throw notFound(fileOrFolder);
    if (stats.isDirectory()) return new Listing(fileOrFolder, undefined, settings);
    return new Listing(path.dirname(fileOrFolder), path.basename(fileOrFolder), settings);
  }

  pathOf(name: string): string {
    return path.join(this.folder, name);
  }

  /** The input files that exist now, in the order in which they are read. */
  async files(): Promise<Map<string, Stats>> {
    const found = this.only === undefined ? await this.filesIn('') : await this.statAll([this.only]);
    const sorted = found.map((file) => ({ file, key: sortKey(file[0]) })).sort((a, b) => (a.key < b.key ? -1 : 1));
    return new Map(sorted.map(({ file }) => file));
  }

  private async filesIn(subfolder: string): Promise<[string, Stats][]> {
    const folder = this.pathOf(subfolder);
    const entries = await ifExists(folder, readdir(folder, { withFileTypes: true }));
    if (entries === undefined && subfolder === '') throw notFound(folder);
    const names: string[] = [];
    const nested: [string, Stats][][] = [];
    for (const entry of entries ?? []) {
      const name = subfolder + entry.name;
      if (NOT_INPUT.test(entry.name)) continue;
      if (!entry.isDirectory()) {
        if (this.isWanted(name)) names.push(name);
      } else if (this.settings.recursive === true) {
        nested.push(await this.filesIn(`${name}/`));
      } else if (this.settings.recursive === undefined) {
        this.settings.warn(
          `${placeOf(this.folder)} has subfolders, which are not read. Set recursive to true or false.`,
        );
      }
    }
    return (await this.statAll(names)).filter(([, stats]) => stats.isFile()).concat(nested.flat());
  }

  private isWanted(name: string): boolean {
    const { pattern, format } = this.settings;
    // Unlike test, search ignores the position that a global pattern keeps.
    if (pattern) return name.search(pattern) >= 0;
    if (format !== undefined || formatByName(name) !== undefined) return true;
    this.settings.warn(
      `${placeOf(this.pathOf(name))} has no known extension, and is not read. Set pattern to say which files are input.`,
    );
    return false;
  }

  private async statAll(names: readonly string[]): Promise<[string, Stats][]> {
    const found: [string, Stats][] = [];
    for (let start = 0; start < names.length; start += STATS_AT_ONCE) {
      const some = names.slice(start, start + STATS_AT_ONCE).map(async (name) => {
        const stats = await ifExists(this.pathOf(name), stat(this.pathOf(name)));
        if (stats) found.push([name, stats]);
      });
      await Promise.all(some);
    }
    return found;
  }
}

/** Puts part-2 before part-10, in every locale. */
function sortKey(name: string): string {
  return `${name.replace(/\d+/g, (digits) => digits.padStart(24, '0'))}\0${name}`;
}
