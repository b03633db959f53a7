const [WIDTH, LABELS, ROW, TOP] = [860, 440, 28, 44];
const [LOWEST, HIGHEST] = [0.25, 16];

const xOf = (ratio) =>
  LABELS +
  ((WIDTH - LABELS - 50) * Math.log2(Math.min(Math.max(ratio, LOWEST), HIGHEST) / LOWEST)) /
    Math.log2(HIGHEST / LOWEST);
const text = (x, y, anchor, content) => `<text x="${x.toFixed(0)}" y="${y}" text-anchor="${anchor}">${content}</text>`;
const line = (x, from, to, style) => `<path d="M${x.toFixed(0)} ${from}V${to}" ${style}/>`;

/** An SVG of each ratio on a logarithmic scale, with a tick at its target. */
export function chartOf(results) {
  const height = TOP + ROW * results.length + 26;
  const grid = [0.25, 0.5, 1, 2, 4, 8, 16].flatMap((ratio) => [
    line(xOf(ratio), TOP - 6, height - 24, 'stroke="#ddd"'),
    text(xOf(ratio), height - 8, 'middle', `${ratio}×`),
  ]);
  const bars = results.flatMap(({ what, beside, ratio, target }, i) => {
    const y = TOP + ROW * i;
    return [
      text(LABELS - 10, y + 14, 'end', `${what} / ${beside}`),
      `<rect x="${LABELS}" y="${y}" width="${(xOf(ratio) - LABELS).toFixed(0)}" height="18" fill="${ratio >= target ? '#2b7bba' : '#e08214'}"/>`,
      line(xOf(target), y - 3, y + 21, 'stroke="#000" stroke-width="2"'),
      text(Math.max(xOf(ratio), xOf(target)) + 6, y + 14, 'start', `${ratio.toFixed(2)}×`),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="13">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(
      WIDTH / 2,
      22,
      'middle',
      "Statekeep's rate over each peer's. A black tick is the target, and orange is a miss.",
    ),
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
