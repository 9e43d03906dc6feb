import type { Append, MirrorState, RowBatch } from "../api/agent.ts";
import { type ClusterRecord, openMirrorSet } from "../cluster.ts";
import { DifsError } from "../errors.ts";
import type { Sql } from "../runtime.ts";
import { RowTable, rowChecksum } from "./row-table.ts";
import type { Row, RowKind } from "./rows.ts";

export const MIRRORS_SCHEMA = "CREATE TABLE streams (stream TEXT PRIMARY KEY, state TEXT NOT NULL) WITHOUT ROWID;";

const BLANK: MirrorState = { epoch: 0, head: 0, tip: null, gap: null, stamped: 0, highest: 0 };

function tableOf(stream: string): string {
  if (!/^[a-z0-9_]{1,64}$/.test(stream))
    throw new DifsError("bad-request", `${JSON.stringify(stream)} is not a stream's id.`);
  return `rows_${stream}`;
}

/** An agent's copies of streams. Every step is safe to repeat and to receive late. Call the writers inside a transaction. */
export class Mirrors {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  states(): Record<string, MirrorState> {
    const rows = this.#sql.all<{ stream: string; state: string }>("SELECT * FROM streams");
    return Object.fromEntries(rows.map(({ stream, state }) => [stream, JSON.parse(state) as MirrorState]));
  }

  rows(stream: string, after: number, through: number): RowBatch {
    if (!this.state(stream)) throw new DifsError("stale", `This agent does not mirror stream ${stream}.`);
    const table = new RowTable(this.#sql, tableOf(stream));
    const batch = table.after(after, through);
    const [damaged] = table.damaged(batch);
    if (damaged !== undefined)
      throw new DifsError("copy-corrupt", `Row ${damaged} of stream ${stream} is damaged on this agent.`);
    return batch;
  }

  /** Checks the next rows after a point, and takes damaged ones into the gap. Null at the end. */
  audit(stream: string, after: number): { through: number; damaged: number } | null {
    const state = this.state(stream);
    if (!state || after >= state.head) return null;
    const table = new RowTable(this.#sql, tableOf(stream));
    const batch = table.after(after, state.head);
    const damaged = table.damaged(batch);
    if (damaged.length > 0) {
      state.gap = {
        after: Math.min(Math.min(...damaged) - 1, state.gap?.after ?? state.head),
        through: Math.max(...damaged, state.gap?.through ?? 0),
      };
      this.#sql.run("UPDATE streams SET state = ? WHERE stream = ?", JSON.stringify(state), stream);
    }
    return { through: batch.through, damaged: damaged.length };
  }

  rowsOfName(stream: string, name: Uint8Array, hash: number, kinds: readonly RowKind[]): Iterable<Row> {
    return this.state(stream) ? new RowTable(this.#sql, tableOf(stream)).ofName(name, hash, kinds) : [];
  }

  lastGlsn(stream: string, through: number): number {
    return new RowTable(this.#sql, tableOf(stream)).lastGlsn(through);
  }

  countManifests(): number {
    const count = (stream: string): number =>
      this.#sql.all<{ n: number }>(`SELECT count(*) AS n FROM ${tableOf(stream)} WHERE kind = 'put'`)[0]?.n ?? 0;
    return Object.keys(this.states()).reduce((sum, stream) => sum + count(stream), 0);
  }

  /** `record` is at least as new as the one that the Range acted on. */
  append(request: Append, record: ClusterRecord, agent: string): MirrorState {
    const { stream, epoch, skip, next, fill, stamps } = request;
    const set = openMirrorSet(record, stream);
    if (set?.epoch !== epoch || !set.mirrors.includes(agent))
      throw new DifsError("stale", `Epoch ${epoch} of stream ${stream} is sealed.`);

    const stored = this.state(stream);
    if (!stored)
      this.#sql.script(
        `${RowTable.schema(tableOf(stream))} CREATE INDEX ${tableOf(stream)}_hash ON ${tableOf(stream)} (hash);`,
      );
    const table = new RowTable(this.#sql, tableOf(stream));
    const state = { ...(stored ?? BLANK), epoch };
    state.highest = Math.max(state.highest, request.highest);

    if (skip && skip.to > state.head) {
      // Rows that still lack their GLSNs go into the gap, and come again with them.
      state.gap = {
        after: skip.refill ? 0 : Math.min(state.gap?.after ?? state.head, state.stamped),
        through: skip.to,
      };
      state.head = skip.to;
      state.tip = null;
      state.stamped = skip.to;
    }
    if (next && next.after <= state.head && next.through > state.head) {
      table.apply(next, state.head);
      const last = next.rows.at(-1);
      state.head = next.through;
      state.tip = last?.llsn === next.through ? rowChecksum(last) : null;
    }
    if (fill && state.gap?.after === fill.after && fill.through <= state.gap.through) {
      table.replace(fill);
      state.gap = fill.through === state.gap.through ? null : { after: fill.through, through: state.gap.through };
    }
    if (stamps && stamps.after <= state.stamped && stamps.through > state.stamped && stamps.through <= state.head) {
      for (const [llsn, glsn] of stamps.glsns) table.stamp(llsn, glsn);
      state.stamped = stamps.through;
    }

    const json = JSON.stringify(state);
    if (json !== JSON.stringify(stored)) this.#sql.run("INSERT OR REPLACE INTO streams VALUES (?, ?)", stream, json);
    return state;
  }

  /** Drops the streams that `record` no longer asks this agent to keep. */
  dropUnwanted(record: ClusterRecord, agent: string): void {
    for (const stream of Object.keys(this.states())) {
      const set = record.streams[stream];
      if (!set?.mirrors.includes(agent) && !set?.former.includes(agent)) this.drop(stream);
    }
  }

  drop(stream: string): void {
    this.#sql.script(`DROP TABLE ${tableOf(stream)}`);
    this.#sql.run("DELETE FROM streams WHERE stream = ?", stream);
  }

  state(stream: string): MirrorState | undefined {
    const [row] = this.#sql.all<{ state: string }>("SELECT state FROM streams WHERE stream = ?", stream);
    return row && (JSON.parse(row.state) as MirrorState);
  }
}
