import { LIMITS } from "../limits.ts";

/** Whether the Ranges of one isolate are busy with reads. They share a thread, so reads wait for each step of their background work. */
export class Demand {
  readonly #now: () => number;
  #second = { startedAt: Number.NEGATIVE_INFINITY, reads: 0 };
  #busyUntil = Number.NEGATIVE_INFINITY;

  constructor(now: () => number) {
    this.#now = now;
  }

  get busy(): boolean {
    return this.#now() < this.#busyUntil;
  }

  noteRead(): void {
    const now = this.#now();
    if (now - this.#second.startedAt > 1000) this.#second = { startedAt: now, reads: 0 };
    if (++this.#second.reads >= LIMITS.busyReads) this.#busyUntil = now + 2000;
  }
}
