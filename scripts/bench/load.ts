import { Connection } from "./connection.ts";
import type { Endpoint } from "./transfer.ts";

/** One request, and the check of its answer. */
export type Operation = (connection: Connection) => Promise<unknown>;

export interface Sample {
  perSecond: number;
  latenciesMs: number[];
}

/** A closed loop: each connection starts its next operation when the last has ended, for as long as `going` says. */
export async function drive(
  endpoint: Endpoint,
  connections: number,
  operation: Operation,
  going: (elapsedMs: number, started: number) => boolean,
): Promise<Sample> {
  const open = await Promise.all(Array.from({ length: connections }, () => Connection.open(endpoint)));
  const latenciesMs: number[] = [];
  const start = performance.now();
  let started = 0;
  const loop = async (connection: Connection): Promise<void> => {
    for (let now = performance.now(); going(now - start, started); ) {
      started++;
      await operation(connection);
      const before = now;
      now = performance.now();
      latenciesMs.push(now - before);
    }
  };
  try {
    await Promise.all(open.map(loop));
    return { perSecond: started / ((performance.now() - start) / 1000), latenciesMs };
  } finally {
    for (const connection of open) connection.close();
  }
}

export const forMs =
  (ms: number) =>
  (elapsedMs: number): boolean =>
    elapsedMs < ms;

export const forCount =
  (count: number) =>
  (_: number, started: number): boolean =>
    started < count;
