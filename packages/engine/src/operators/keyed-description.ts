import {
  TIMERS_OF_KEYS,
  variableStore,
  type OperatorDescription,
  type VariableDescription,
} from '../metadata/description';
import type { Operator } from '../runtime/operator';
import { keyTimerSchedule, type Clock } from '../runtime/schedule';
import { nameOf, type OperatorOptions } from './custom-state';

/** What the operators on a `KeyedProcess` have in common: a store for their timers, and one for each variable. */
export function keyedProcessOperator(
  kind: OperatorDescription['kind'],
  options: OperatorOptions,
  clock: Clock | undefined,
  variables: readonly VariableDescription[],
  parameters: OperatorDescription['parameters'] = {},
): Pick<Operator, 'description' | 'schedule'> {
  return {
    description: {
      name: nameOf(kind, options),
      kind,
      parameters: { ...(clock && { timeMode: clock }), ...parameters },
      schema: { origin: 'observed' },
      stores: [TIMERS_OF_KEYS, ...variables.map(variableStore)],
    },
    schedule: clock && keyTimerSchedule(clock),
  };
}
