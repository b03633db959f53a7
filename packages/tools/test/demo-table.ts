import { readFileSync } from 'node:fs';
import path from 'node:path';

export const FLIGHTS: { date: string; origin: string; destination: string; delay: number }[] = JSON.parse(
  readFileSync(path.join(__dirname, '../data/flights-20k.json'), 'utf8'),
);

/** Checks what the demo printed against the flights, worked out with no engine. */
export function expectDemoTable(stdout: string): void {
  const delays = new Map<string, number[]>();
  for (const { origin, destination, delay } of FLIGHTS) {
    const route = `${origin}-${destination}`;
    delays.set(route, [...(delays.get(route) ?? []), delay]);
  }
  const busiest = [...delays].sort(([a, x], [b, y]) => y.length - x.length || (a < b ? -1 : 1)).slice(0, 10);
  const expected = busiest.map(([route, all]) => {
    const total = all.reduce((a, b) => a + b);
    return `${route} ${all.length} ${total} ${(total / all.length).toFixed(1)} ${Math.max(...all)}`;
  });
  const [title, , , ...rows] = stdout.trimEnd().replace(/ +/g, ' ').split('\n');
  expect(title).toContain('2,977 routes in 20,000 flights');
  expect(rows[0]).toBe('LAX-PHX 59 541 9.2 134');
  expect(rows).toEqual(expected);
}
