import { setTimeout as sleep } from "node:timers/promises";

type Falsy = false | 0 | "" | null | undefined;

/**
 * Polls until `condition` gives something truthy, and returns that. A throw counts as "not yet".
 * Without `everyMs`, a long wait asks less and less often: asking takes the CPU from the work that it waits for.
 */
export async function until<T>(
  condition: () => T | Falsy | Promise<T | Falsy>,
  { timeoutMs = 30_000, everyMs }: { timeoutMs?: number; everyMs?: number } = {},
): Promise<T> {
  const began = Date.now();
  for (;;) {
    let cause: unknown;
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    const waited = Date.now() - began;
    if (waited > timeoutMs) throw new Error(`Still not true after ${timeoutMs} ms: ${condition}`, { cause });
    await sleep(everyMs ?? Math.min(250, 25 + waited / 8));
  }
}
