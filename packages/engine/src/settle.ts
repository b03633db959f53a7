/** Like `Promise.all` over `items`, but a failure is thrown only once nothing is in flight, so that cleaning up is safe. */
export async function settleAll<T, R>(items: Iterable<T>, work: (item: T) => Promise<R>): Promise<R[]> {
  const outcomes = await Promise.allSettled(Array.from(items, work));
  return outcomes.map((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  });
}
