const FIRST_MS = 50;
const LONGEST_MS = 4000;

/** The pause after so many failed tries. It doubles, and half of it is random so that throttled workers spread out. */
export function backOffMs(tries: number, random = Math.random()): number {
  return (Math.min(FIRST_MS * 2 ** (tries - 1), LONGEST_MS) * (1 + random)) / 2;
}
