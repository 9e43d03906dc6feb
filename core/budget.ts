import { backoffMs, sleep } from "./async.ts";
import { DifsError } from "./errors.ts";
import { LIMITS } from "./limits.ts";
import type { Runtime } from "./runtime.ts";

/** The platform can end a request without running its `finally`. A lease untouched for this long has lost its owner. */
const ORPHANED_MS = 2 * (LIMITS.stallMs + LIMITS.agentCallMs);
const CONTENDED_MS = 1500;
/** Busy transfers hand memory on within this time. A longer wait means that stalled ones are sitting on it. */
const STARVED_MS = 1000;

/** One transfer's share of a budget. */
export interface Lease {
  /** Takes bytes that only add speed, if the budget is under half used. */
  takeSpare(bytes: number): boolean;
  tryTake(bytes: number): boolean;
  /** Waits a bounded time for the bytes, then fails with `overloaded`. */
  take(bytes: number): Promise<void>;
  give(bytes: number): void;
  close(): void;
}

/** Bounds the object bytes that all the transfers of one isolate hold. */
export class MemoryBudget {
  readonly #limit: number;
  readonly #accounts = new Set<{ bytes: number; touchedAt: number }>();
  /** The deadlines of those that wait. */
  readonly #waiting = new Set<{ deadline: number }>();
  #used = 0;
  #peak = 0;
  #refusedAt = Number.NEGATIVE_INFINITY;

  constructor(limit: number = LIMITS.isolateBytes) {
    this.#limit = limit;
  }

  get used(): number {
    return this.#used;
  }

  get peak(): number {
    return this.#peak;
  }

  /** Whether a transfer has lately gone without. */
  contended(now: number): boolean {
    return now - this.#refusedAt < CONTENDED_MS;
  }

  /** Throws if a transfer that has waited for its client `since` then must give up its memory to others. */
  requireProgress(since: number, now: number): void {
    if (now - since < LIMITS.crowdedStallMs) return;
    for (const { deadline } of this.#waiting) {
      if (deadline >= now && deadline - LIMITS.memoryWaitMs + STARVED_MS <= now)
        throw new DifsError("overloaded", "The transfer stalled while others were waiting for its memory.");
    }
  }

  lease(runtime: Runtime): Lease {
    const account = { bytes: 0, touchedAt: runtime.now() };
    const change = (bytes: number): true => {
      this.#used += bytes;
      this.#peak = Math.max(this.#peak, this.#used);
      account.bytes += bytes;
      account.touchedAt = runtime.now();
      if (account.bytes > 0) this.#accounts.add(account);
      else this.#accounts.delete(account);
      return true;
    };
    const tryTake = (bytes: number): boolean => {
      if (this.#used + bytes <= this.#limit) return change(bytes);
      this.#refusedAt = runtime.now();
      this.#reclaim(runtime.now());
      return false;
    };
    return {
      takeSpare: (bytes) => this.#used + bytes <= this.#limit / 2 && change(bytes),
      tryTake,
      // Polls, because a Worker may not be woken by another request's promise.
      take: async (bytes) => {
        if (tryTake(bytes)) return;
        const overloaded = new DifsError("overloaded", "The edge has no memory to spare for another transfer.");
        if (this.#waiting.size >= LIMITS.waitingTransfers) throw overloaded;
        const waiter = { deadline: runtime.now() + LIMITS.memoryWaitMs };
        this.#waiting.add(waiter);
        try {
          for (let attempt = 0; !tryTake(bytes); attempt++) {
            if (runtime.now() > waiter.deadline) throw overloaded;
            await sleep(runtime, backoffMs(runtime, attempt, 4, 100));
          }
        } finally {
          this.#waiting.delete(waiter);
        }
      },
      give: (bytes) => void change(-Math.min(bytes, account.bytes)),
      close: () => void change(-account.bytes),
    };
  }

  #reclaim(now: number): void {
    for (const waiter of this.#waiting) {
      if (waiter.deadline >= now) break;
      this.#waiting.delete(waiter);
    }
    for (const account of this.#accounts) {
      if (now - account.touchedAt < ORPHANED_MS) continue;
      this.#used -= account.bytes;
      account.bytes = 0;
      this.#accounts.delete(account);
    }
  }
}
