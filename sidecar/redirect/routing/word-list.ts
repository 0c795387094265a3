/** A list of 32-bit numbers that grows outside the JavaScript heap. */
export class WordList {
  words = new Uint32Array(64);
  length = 0;

  push(word: number): void {
    if (this.length === this.words.length) {
      // Transferring frees the old buffer now rather than at the next collection.
      this.words = new Uint32Array(this.words.buffer.transfer(this.words.byteLength * 2));
    }
    this.words[this.length++] = word;
  }

  /** The list is of no use afterwards. */
  take(): Uint32Array<ArrayBuffer> {
    return new Uint32Array(this.words.buffer.transfer(this.length * 4));
  }
}
