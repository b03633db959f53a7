export type { Source, SourceBatch, SourceReader, SourceStart } from './source';
