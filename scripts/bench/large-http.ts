import { MB, megabytesPerSecond } from "./case.ts";
import { chunksOf, download, type Endpoint, upload } from "./transfer.ts";

export const HTTP_BYTES = 256 * MB;

/** Large transfers over HTTP. Each gives its MB/s. Every object is new, and is read once, so no cache at the edge can have it. */
export class LargeObjects {
  readonly #endpoint: Endpoint;
  readonly #bytes: Buffer;
  #written = 0;
  #read = 0;

  constructor(endpoint: Endpoint, bytes: Buffer) {
    this.#endpoint = endpoint;
    this.#bytes = bytes;
  }

  put(): Promise<number> {
    const [path, size] = [`/v1/objects/large/${this.#written++}`, this.#bytes.length];
    return megabytesPerSecond(size, () => upload(this.#endpoint, path, size, chunksOf(this.#bytes)));
  }

  /** Of the oldest object that has not been read. If there is none, it first puts one. */
  async get(): Promise<number> {
    if (this.#read === this.#written) await this.put();
    const path = `/v1/objects/large/${this.#read++}`;
    return megabytesPerSecond(this.#bytes.length, () => download(this.#endpoint, path, this.#bytes));
  }
}
