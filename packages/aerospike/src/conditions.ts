import { driver, type Expression } from './driver';

// The filters that the server evaluates on a record, in short words.

export function is(bin: string, value: string | number): Expression {
  const { exp } = driver();
  return typeof value === 'string' ? exp.eq(exp.binStr(bin), exp.str(value)) : exp.eq(exp.binInt(bin), exp.int(value));
}

export function below(bin: string, value: number): Expression {
  const { exp } = driver();
  return exp.lt(exp.binInt(bin), exp.int(value));
}

/** It takes a server of version 7 or later. */
export function smallerThan(bytes: number): Expression {
  const { exp } = driver();
  return exp.lt(exp.recordSize(), exp.int(bytes));
}

export function has(bin: string): Expression {
  return driver().exp.binExists(bin);
}

export function not(condition: Expression): Expression {
  return driver().exp.not(condition);
}

export function all(...conditions: Expression[]): Expression {
  return driver().exp.and(...conditions);
}

export function any(first: Expression, ...others: Expression[]): Expression {
  return others.length === 0 ? first : driver().exp.or(first, ...others);
}
