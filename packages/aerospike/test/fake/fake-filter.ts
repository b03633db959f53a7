import { driver } from '../../src/driver';

// An expression is a flat list in prefix order. These are the wire protocol's codes.
const [EQ, NE, LT, AND, OR, NOT, RECORD_SIZE, BIN, BIN_TYPE] = [1, 2, 5, 16, 17, 18, 74, 81, 82];

/** Turns a filter into a test of bins. As on a server, comparing a bin that is absent gives neither true nor false. */
export function compileFilter(expression) {
  if (expression === undefined) return () => true;
  const endOfArguments = driver().exp.and().at(-1).op;
  let at = 0;
  function next() {
    const { op, intVal, strVal } = expression[at++];
    if ((intVal ?? strVal) !== undefined) return () => intVal ?? strVal;
    if (op === RECORD_SIZE) return (bins) => 128 + (bins.value?.length ?? 0);
    if (op === AND || op === OR) {
      const parts = [];
      while (expression[at].op !== endOfArguments) parts.push(next());
      at++;
      const decisive = op === OR;
      return (bins) => {
        const values = parts.map((part) => part(bins));
        return values.includes(decisive) ? decisive : values.includes(undefined) ? undefined : !decisive;
      };
    }
    const left = next();
    if (op === BIN_TYPE) return (bins) => Number(left() in bins);
    if (op === NOT) return (bins) => (left(bins) === undefined ? undefined : !left(bins));
    const right = next();
    if (op === BIN) return (bins) => bins[right()];
    const compare = { [EQ]: (a, b) => a === b, [NE]: (a, b) => a !== b, [LT]: (a, b) => a < b }[op];
    if (compare === undefined) throw new Error(`The fake does not know the expression code ${op}.`);
    return (bins) => (left(bins) === undefined ? undefined : compare(left(bins), right(bins)));
  }
  const test = next();
  return (bins) => test(bins) === true;
}
