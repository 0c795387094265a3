declare module "seek-bzip" {
  interface Input {
    readByte(): number;
    read(into: Uint8Array, offset: number, length: number): number;
    eof(): boolean;
  }
  const bzip2: { decode(input: Input, output: { writeByte(byte: number): void }, multistream: boolean): void };
  export default bzip2;
}
