import type { BalanceTurn, Poll } from "../api/manager.ts";
import { addUsage, balancingStartsAt, type Usage, unevenPairs } from "../balance.ts";
import type { ManagerStore } from "./state.ts";

const TURN_MS = 30_000;

/** Adds up the Ranges' usage, and lets one Range at a time even it out. Several at once would each fix the same imbalance. */
export class Balancer {
  readonly #store: ManagerStore;
  /** Not stored: two Ranges at once after an eviction only copy more than they need. */
  #turn: { stream: string; until: number } | undefined;

  constructor(store: ManagerStore) {
    this.#store = store;
  }

  turnFor({ stream, usage, balancing }: Poll): BalanceTurn {
    const { sql, map, runtime } = this.#store;
    const now = runtime.now();
    sql.run(
      "INSERT INTO usage VALUES (?, ?) ON CONFLICT DO UPDATE SET json = excluded.json WHERE json != excluded.json",
      stream,
      JSON.stringify(usage),
    );
    if (this.#turn && (this.#turn.stream === stream || this.#turn.until < now)) this.#turn = undefined;
    if (!balancing || map.record.move) return null;

    const rows = sql
      .all<{ stream: string; json: string }>("SELECT * FROM usage")
      .filter((row) => Object.hasOwn(map.record.streams, row.stream));
    if (rows.length < map.record.keyspace.ranges.length) return null;
    const others = addUsage(rows.filter((row) => row.stream !== stream).map(({ json }) => JSON.parse(json) as Usage));
    if (unevenPairs(map, addUsage([others, usage]), now).length === 0) return null;
    if (this.#turn || now < balancingStartsAt(map)) return "wait";
    this.#turn = { stream, until: now + TURN_MS };
    return { others };
  }
}
