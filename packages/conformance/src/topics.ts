import type { Topic } from './check';
import { fencing } from './checks/fencing';
import { isolation } from './checks/isolation';
import { keys } from './checks/keys';
import { retention } from './checks/retention';
import { rewind } from './checks/rewind';
import { versions } from './checks/versions';

export const TOPICS: readonly Topic[] = [versions, isolation, keys, retention, rewind, fencing];
