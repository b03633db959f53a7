export const figure = (number) => number.toLocaleString('en', { maximumSignificantDigits: 3 });

/** As Markdown, so that it can go into the docs as it is. */
export function printTable(header, rows) {
  console.log(`${[header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')}\n`);
}

export const judged = (target, holds) => (holds ? target : `${target}, **missed**`);
