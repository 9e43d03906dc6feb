import { within } from "../async.ts";
import type { MemoryBudget } from "../budget.ts";
import { LIMITS } from "../limits.ts";
import type { Runtime } from "../runtime.ts";

const IDLE_MS = 1000;

/** Waits for a client to take a chunk. Throws if it has stopped reading, and sooner if others need its memory. */
export async function untilTaken(runtime: Runtime, budget: MemoryBudget, writing: Promise<void>): Promise<void> {
  const since = runtime.now();
  while (await within(runtime, IDLE_MS, writing, () => true)) {
    if (runtime.now() - since > LIMITS.stallMs) throw new Error("the client stopped reading");
    budget.requireProgress(since, runtime.now());
  }
}
