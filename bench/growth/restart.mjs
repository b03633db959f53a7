// From `createProvider` to the first value, in a new process, with the working copy in place.
import { createProvider } from '@statekeep/core';
import { report, request } from '../measure.mjs';
import { configIn } from '../throughput/subjects/statekeep.mjs';
import { keyOf } from '../throughput/workload.mjs';

const { folder, config } = request();
const start = performance.now();
const provider = await createProvider(configIn(folder, config));
const store = await provider.getStore({});
if ((await store.get(keyOf(7))) === undefined) throw new Error('The state is gone');
const restartMs = performance.now() - start;
await provider.close();
report({ restartMs });
