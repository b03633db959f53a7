/** Going on would have made the state wrong. All that was committed is intact. */
export class KafkaQueryError extends Error {
  override readonly name = 'KafkaQueryError';

  constructor(
    readonly code: 'BAD_RECORD' | 'KEY_MISMATCH' | 'PARTITIONS_CHANGED' | 'OFFSETS_LOST' | 'OFFSET_OUT_OF_RANGE',
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

/** The way on from state that a worker cannot use. */
export const START_OVER =
  'start over in a new group with new state: give the query another kafka.groupId, and another checkpointLocation or stateId.';
