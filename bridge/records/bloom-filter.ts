const BITS_LOG2 = 25;
const BITS_PER_KEY = 4;

/** A set of texts in 4 MiB. It never forgets one, and the fuller it is the more often it says yes to another. */
export class BloomFilter {
  private words?: Int32Array;

  get isEmpty(): boolean {
    return this.words === undefined;
  }

  add(text: string, seed: number): void {
    this.words ??= new Int32Array(2 ** (BITS_LOG2 - 5));
    this.visit(text, seed, this.words, true);
  }

  mayHave(text: string, seed: number): boolean {
    return this.words !== undefined && this.visit(text, seed, this.words, false);
  }

  /** Two multiplicative hashes give all the places, since a digest for each event would slow a busy route. */
  private visit(text: string, seed: number, words: Int32Array, set: boolean): boolean {
    let [first, step] = [seed, ~seed];
    for (let index = 0; index < text.length; index++) {
      const unit = text.charCodeAt(index);
      first = Math.imul(first ^ unit, 0x9e3779b1);
      first ^= first >>> 15;
      step = Math.imul(step ^ unit, 0x85ebca6b);
      step ^= step >>> 13;
    }
    for (let count = 0; count < BITS_PER_KEY; count++) {
      const place = Math.imul(first + count * (step | 1), 0xc2b2ae35) >>> (32 - BITS_LOG2);
      const [word, bit] = [place >>> 5, 1 << (place & 31)];
      if (set) words[word] = (words[word] ?? 0) | bit;
      else if (((words[word] ?? 0) & bit) === 0) return false;
    }
    return true;
  }
}
