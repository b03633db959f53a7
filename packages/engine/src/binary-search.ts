/** The first index that passes, or `length` if none does. All indexes after that one must pass too. */
export function firstPassing(length: number, passes: (index: number) => boolean): number {
  let low = 0;
  for (let high = length; low < high;) {
    const middle = (low + high) >>> 1;
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

export function firstIndexWhere<T>(items: readonly T[], passes: (item: T) => boolean): number {
  return firstPassing(items.length, (index) => passes(items[index] as T));
}
