import fs from 'node:fs';
import path from 'node:path';

export const MIB = 2 ** 20;

export const openHandles = () => fs.readdirSync('/dev/fd').length;

/** Counts the files and folders under `entry`, and their bytes. They may come and go meanwhile. */
export function usageOf(entry, total = { files: 0, bytes: 0 }) {
  try {
    const stat = fs.statSync(entry);
    total.files++;
    if (stat.isDirectory()) for (const name of fs.readdirSync(entry)) usageOf(path.join(entry, name), total);
    else total.bytes += stat.size;
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
  }
  return total;
}
