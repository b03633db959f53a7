// What all of Statekeep's own packages share: errors, checks of options, config and page sizes.
// It is not public, and may change in any release.
export { Budget } from './backend/paging';
export { recordableConfig } from './config/create-provider';
export { flattenConfig } from './config/flatten';
export { builtInBackend } from './config/provider-class';
export { hasCode, invalidArgument, invalidConfig, show } from './errors';
export { checkOptionNames } from './option-names';
export { showOnly } from './show-only';
export { MAX_TIMER_MS } from './timeout';
