export { q3 } from './q3.mjs';
export { q4 } from './q4.mjs';
export { q5 } from './q5.mjs';
export { q7 } from './q7.mjs';
export { q8 } from './q8.mjs';
export { q9 } from './q9.mjs';
export { q11 } from './q11.mjs';
