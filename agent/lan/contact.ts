import type { Sql } from "../../core/runtime.ts";
import { Cell } from "../../core/storage.ts";

const LONGEST_GAP_MS = 30_000;

/** When the agent last had the edge. A crash can only make that earlier, and so end private reads sooner. */
export class Contact {
  readonly #kept: Cell<number>;
  #at: number;

  constructor(sql: Sql, now: number) {
    this.#kept = new Cell(sql, "contact", 0);
    // A clock that has gone back cannot say how long ago it was.
    this.#at = this.#kept.value <= now ? this.#kept.value : 0;
  }

  get at(): number {
    return this.#at;
  }

  /** Goes to disk often enough that a crash costs a small part of `offlineReads`. */
  had(at: number, offlineReads: number): void {
    this.#at = at;
    if (Math.abs(at - this.#kept.value) >= Math.min(LONGEST_GAP_MS, offlineReads / 10)) this.keep();
  }

  keep(): void {
    if (this.#kept.value !== this.#at) this.#kept.set(this.#at);
  }
}
