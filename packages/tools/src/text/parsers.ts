import { createRequire } from 'node:module';
import type * as Engine from '@statekeep/engine';
import type * as Internal from '@statekeep/engine/internal';

// The parsers of fileSource. Printing needs no engine, so it is loaded when there is text to read.

const load = createRequire(__filename);
let engine: typeof Engine | undefined;
let internal: typeof Internal | undefined;

export function parseJson(text: string, remedy: string): unknown {
  return (internal ??= load('@statekeep/engine/internal') as typeof Internal).parseJson(text, remedy);
}

export function epochMillisOf(time: unknown): number {
  return (internal ??= load('@statekeep/engine/internal') as typeof Internal).epochMillisOf(time);
}

export function parseTimestamp(text: string): number {
  return (engine ??= load('@statekeep/engine') as typeof Engine).parseTimestamp(text);
}
