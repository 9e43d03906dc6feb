import type { Name } from "@ndn/packet";

/** The latest few values, by name. */
export class Recent<T> {
  readonly #limit: number;
  readonly #values = new Map<string, T>();

  constructor(limit: number) {
    this.#limit = limit;
  }

  get(name: Name): T | undefined {
    return this.#values.get(name.valueHex);
  }

  set(name: Name, value: T): void {
    this.#values.set(name.valueHex, value);
    const [oldest] = this.#values.keys();
    if (this.#values.size > this.#limit) this.#values.delete(oldest as string);
  }

  delete(name: Name): void {
    this.#values.delete(name.valueHex);
  }
}
