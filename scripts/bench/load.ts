import { setTimeout as sleep } from "node:timers/promises";
import { Connection } from "./connection.ts";
import type { Endpoint } from "./transfer.ts";

const PACED_CONNECTIONS = 128;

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

/**
 * An open loop: operations start at a steady rate, and their time includes any wait for a free connection.
 * So a stall counts against every request that meets it. In a closed loop it would count once for each connection.
 */
export async function pace(
  endpoint: Endpoint,
  perSecond: number,
  operation: Operation,
  going: (elapsedMs: number) => boolean,
): Promise<number[]> {
  const free = await Promise.all(Array.from({ length: PACED_CONNECTIONS }, () => Connection.open(endpoint)));
  const latenciesMs: number[] = [];
  const failures: unknown[] = [];
  const waiting: ((connection: Connection) => void)[] = [];
  const one = async (): Promise<void> => {
    const begun = performance.now();
    const connection = free.shift() ?? (await new Promise<Connection>((resolve) => waiting.push(resolve)));
    if (failures.length === 0) await operation(connection).catch((error) => failures.push(error));
    latenciesMs.push(performance.now() - begun);
    const next = waiting.shift();
    if (next) next(connection);
    else free.push(connection);
  };
  const started: Promise<unknown>[] = [];
  const start = performance.now();
  for (let elapsedMs = 0; failures.length === 0 && going(elapsedMs); elapsedMs = performance.now() - start) {
    while (started.length < (elapsedMs * perSecond) / 1000) started.push(one());
    await sleep(1);
  }
  await Promise.all(started);
  for (const connection of free) connection.close();
  if (failures.length > 0) throw failures[0];
  return latenciesMs;
}

export const forMs =
  (ms: number) =>
  (elapsedMs: number): boolean =>
    elapsedMs < ms;

export const forCount =
  (count: number) =>
  (_: number, started: number): boolean =>
    started < count;
