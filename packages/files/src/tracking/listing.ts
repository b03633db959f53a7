import type { Dirent, Stats } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import path from 'node:path';
import { StateStoreError } from '@statekeep/core';
import { formatByName } from '../formats';
import { ifExists, InputFile, notFound } from '../input/input-file';
import type { FileSourceOptions, ReadSettings } from '../options';
import { placeOf } from '../refusal';
import { isUnchanged, stampOf } from './change-check';
import { sortKey } from './file-names';
import type { Stamp } from './offsets';

export type SourceSettings = FileSourceOptions & ReadSettings;

export type Files = Map<string, Stats>;

/** What is in the folder at one moment. */
export interface Look {
  /** In the order in which they are read. */
  inputs: Files;
  /** Files that are not input by their names. An input file may have been renamed to one of them. */
  others: string[];
  symlinks: Set<string>;
}

/** Hidden files, the markers of Spark and Hadoop, and what editors, browsers and copy tools write before they rename. */
const NOT_INPUT =
  /^([._#]|~\$)|(~|\.(tmp|temp|part|partial|filepart|crdownload|download|inprogress|swp|bak|crc|_copying_))$/i;
const STATS_AT_ONCE = 64;

/** The file or the folder that a source reads. Files are named by their path within `folder`, which may move. */
export class FolderListing {
  /** Whether `birthtimeMs` can be trusted. Where a file system has no such time, Node gives 0 or the time of change. */
  hasBirthTimes = false;
  /** The query's own folders, as far as they are within this one. */
  private reserved: string[] = [];
  /** Of a single file, which may lie in a large folder that seldom changes. */
  private neighbours: { stamp: Stamp; entries: Dirent[] } | undefined;

  private constructor(
    private readonly folder: string,
    private readonly only: string | undefined,
    private readonly settings: SourceSettings,
  ) {}

  static async of(
    fileOrFolder: string,
    settings: SourceSettings,
    ownFolders: readonly string[],
  ): Promise<FolderListing> {
    const stats = await ifExists(fileOrFolder, stat(fileOrFolder));
    if (stats === undefined) throw notFound(fileOrFolder);
    if (!stats.isDirectory())
      return new FolderListing(path.dirname(fileOrFolder), path.basename(fileOrFolder), settings);
    const listing = new FolderListing(fileOrFolder, undefined, settings);
    for (const own of ownFolders) listing.reserved.push(`${await listing.nameOf(own)}/`);
    if (listing.reserved.some((name) => !name.startsWith('../'))) await listing.look();
    return listing;
  }

  pathOf(name: string): string {
    return path.join(this.folder, name);
  }

  open(name: string): Promise<InputFile | undefined> {
    return InputFile.openIfExists(this.pathOf(name));
  }

  /** Whether a file at this path would be input. It need not exist. */
  async includes(file: string): Promise<boolean> {
    const name = await this.nameOf(file);
    if (this.only !== undefined) return name === (await this.nameOf(this.pathOf(this.only)));
    const parts = name.split('/');
    if (path.isAbsolute(name) || parts.some((part) => NOT_INPUT.test(part))) return false;
    return (parts.length === 1 || this.settings.recursive === true) && this.isInput(name);
  }

  async look(): Promise<Look> {
    const stats = await ifExists(this.folder, stat(this.folder));
    this.hasBirthTimes = stats !== undefined && stats.birthtimeMs > 0 && stats.birthtimeMs !== stats.ctimeMs;
    const names = this.only === undefined ? [] : [this.only];
    const look: Look = { inputs: new Map(), others: [], symlinks: new Set() };
    if (this.only === undefined) await this.walk('', names, look);
    else if (stats) look.others = await this.namesBeside(stats);
    const own = names.find((name) => this.reserved.some((folder) => name.startsWith(folder)));
    if (own !== undefined) {
      throw new StateStoreError(
        'INVALID_CONFIG',
        `${placeOf(this.pathOf(own))} belongs to the query's checkpoint, and would be read as input. Move the checkpoint out of ${placeOf(this.folder)}, or to a subfolder whose name starts with _, and set checkpointLocation to match.`,
      );
    }
    const sorted = names.map((name) => ({ name, key: sortKey(name) })).sort((a, b) => (a.key < b.key ? -1 : 1));
    look.inputs = await this.statAll(sorted.map(({ name }) => name));
    return look;
  }

  /** Leaves out what is gone, or is no file. */
  async statAll(names: readonly string[]): Promise<Files> {
    const found: Files = new Map();
    for (let start = 0; start < names.length; start += STATS_AT_ONCE) {
      const some = names.slice(start, start + STATS_AT_ONCE);
      const all = await Promise.all(some.map((name) => this.statOf(name)));
      all.forEach((stats, i) => stats && found.set(some[i] as string, stats));
    }
    return found;
  }

  warnOfUnread(name: string): void {
    if (this.only !== undefined || this.settings.pattern) return;
    this.settings.warn(
      `${placeOf(this.pathOf(name))} has no known extension, and is not read. Set pattern to say which files are input.`,
    );
  }

  private async statOf(name: string): Promise<Stats | undefined> {
    const stats = await ifExists(this.pathOf(name), stat(this.pathOf(name))).catch((error: unknown) => {
      if (this.isInput(name)) throw error;
      return undefined;
    });
    // The reader says what is wrong with a single file that is a pipe.
    return stats !== undefined && (stats.isFile() || name === this.only) ? stats : undefined;
  }

  private async walk(subfolder: string, names: string[], look: Look): Promise<void> {
    const folder = this.pathOf(subfolder);
    const entries = await ifExists(folder, readdir(folder, { withFileTypes: true }));
    if (entries === undefined && subfolder === '') throw notFound(folder);
    for (const entry of entries ?? []) {
      const name = subfolder + entry.name;
      if (NOT_INPUT.test(entry.name)) continue;
      if (entry.isSymbolicLink()) look.symlinks.add(name);
      if (!entry.isDirectory()) {
        (this.isInput(name) ? names : look.others).push(name);
      } else if (this.settings.recursive === true) {
        await this.walk(`${name}/`, names, look);
      } else if (this.settings.recursive === undefined) {
        this.settings.warn(
          `${placeOf(this.folder)} has subfolders, which are not read. Set recursive to true or false.`,
        );
      }
    }
  }

  private async namesBeside(folder: Stats): Promise<string[]> {
    if (this.neighbours === undefined || !isUnchanged(this.neighbours.stamp, folder)) {
      // A file can be readable in a folder that may not be listed.
      const entries = await readdir(this.folder, { withFileTypes: true }).catch(() => []);
      this.neighbours = { stamp: stampOf(folder), entries };
    }
    const stem = (this.only ?? '').replace(/\.\w+$/, '');
    const related = this.neighbours.entries.filter((entry) => entry.name.startsWith(stem) && !entry.isDirectory());
    return related.map(({ name }) => name).filter((name) => name !== this.only && !NOT_INPUT.test(name));
  }

  isInput(name: string): boolean {
    if (this.only !== undefined) return name === this.only;
    const { pattern, format } = this.settings;
    // Unlike test, search ignores the position that a global pattern keeps.
    return pattern ? name.search(pattern) >= 0 : format !== undefined || formatByName(name) !== undefined;
  }

  private async nameOf(file: string): Promise<string> {
    return path.relative(await resolved(this.folder), await resolved(file)).replaceAll(path.sep, '/');
  }
}

/** Without symbolic links, as far as the path exists. */
async function resolved(file: string): Promise<string> {
  const absolute = path.resolve(file);
  const parent = path.dirname(absolute);
  return realpath(absolute).catch(async () =>
    parent === absolute ? absolute : path.join(await resolved(parent), path.basename(absolute)),
  );
}
