declare module 'snappyjs' {
  export function compress(block: Buffer): Buffer;
  export function uncompress(block: Buffer, maxLength: number): Buffer;
}
