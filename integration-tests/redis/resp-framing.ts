/** Where the RESP2 value at `start` ends. */
export function respFraming(data: Buffer, start = 0): number | undefined {
  const lineEnd = data.indexOf('\r\n', start);
  if (lineEnd < 0) return undefined;
  const type = String.fromCharCode(data[start]);
  const size = Number(data.toString('latin1', start + 1, lineEnd));
  let end: number | undefined = lineEnd + 2;
  if (type === '$' && size >= 0) return end + size + 2;
  for (let i = 0; type === '*' && i < size && end !== undefined; i++) end = respFraming(data, end);
  return end;
}
