import type { AgentApi, Append, EdgeApi, MirrorState, RecordStamp } from "../api/agent.ts";
import type { Connection, RecordBundle } from "../api/manager.ts";
import type { Remote } from "../api/peers.ts";
import { batched, coalesce, sleep } from "../async.ts";
import type { OpenRecord } from "../auth/record.ts";
import { type ClusterRecord, forksFrom, markOf } from "../cluster.ts";
import type { KeyspaceDocument } from "../documents.ts";
import { DifsError, fromOutcome, type Outcome } from "../errors.ts";
import type { Runtime, Sql } from "../runtime.ts";
import { Cell, openDatabase } from "../storage.ts";
import { MIRRORS_SCHEMA, Mirrors } from "../stream/mirrors.ts";
import { unpackBatch } from "../stream/packing.ts";

const SCHEMA = `${MIRRORS_SCHEMA} CREATE TABLE keyspaces (version INTEGER PRIMARY KEY, json TEXT NOT NULL);`;
const KEYSPACE_PAGE = 50;

export interface LedgerPorts {
  name: string;
  runtime: Runtime;
  sql: Sql;
  edge: Pick<Remote<EdgeApi>, "record">;
  openRecord: OpenRecord;
}

/** What an agent keeps for the edge: the signed cluster record, past keyspaces, and its mirrors. */
export class Ledger {
  readonly mirrors: Mirrors;
  readonly #ports: LedgerPorts;
  readonly #held: Cell<{ signed: string; record: ClusterRecord } | null>;
  readonly #fetch: () => Promise<void>;
  /** One sync serves the appends of all streams that arrive together. */
  readonly #append: (request: Append) => Promise<Outcome<MirrorState>>;

  constructor(ports: LedgerPorts) {
    const { runtime, sql, edge, name } = ports;
    openDatabase(sql, "The agent's database", SCHEMA);
    this.#ports = ports;
    this.#held = new Cell(sql, "record", null as { signed: string; record: ClusterRecord } | null);
    this.mirrors = new Mirrors(sql);
    this.#fetch = coalesce(async () => this.accept(await edge.record({ keyspacesAfter: this.keyspacesHeld() })));
    const appendOne = (request: Append): Outcome<MirrorState> => {
      try {
        return { value: this.mirrors.append(request, this.record as ClusterRecord, name) };
      } catch (error) {
        // A refusal comes before any write. Anything else undoes the whole batch.
        if (error instanceof DifsError && error.code !== "disk-full")
          return { code: error.code, detail: error.message };
        throw error;
      }
    };
    this.#append = batched(runtime, (requests: Append[]) => sql.transaction(() => requests.map(appendOne)));
  }

  get record(): ClusterRecord | undefined {
    return this.#held.value?.record;
  }

  get signedRecord(): string | undefined {
    return this.#held.value?.signed;
  }

  /** Forgets the cluster. Only for an agent that holds none of its data. */
  reset(): void {
    this.#ports.sql.transaction(() => {
      for (const stream of Object.keys(this.mirrors.states())) this.mirrors.drop(stream);
      this.#ports.sql.run("DELETE FROM keyspaces");
      this.#held.set(null);
    });
  }

  /** What the edge compares with its own state when the agent connects. */
  seen(): Pick<Connection, "record" | "highest" | "keyspacesAfter"> {
    const { record } = this;
    return {
      record: record ? { lineage: record.lineage, ...markOf(record) } : null,
      highest: Math.max(0, ...Object.values(this.mirrors.states()).map(({ highest }) => highest)),
      keyspacesAfter: this.keyspacesHeld(),
    };
  }

  keyspacesHeld(): number {
    return (
      this.#ports.sql.all<{ version: number | null }>("SELECT max(version) AS version FROM keyspaces")[0]?.version ?? 0
    );
  }

  /** Keeps a record that follows on from the one held. An older one, or one from an edge that started afresh, changes nothing. */
  async accept(bundle: RecordBundle): Promise<void> {
    const { sql, name, openRecord } = this.#ports;
    const record = await openRecord(bundle.record);
    const held = this.record;
    if (held && record.lineage !== held.lineage)
      throw new DifsError(
        "recovery-needed",
        "The edge has started afresh, and this agent holds an earlier cluster's data.",
      );
    if (held && record.version < held.version) return;
    if (held && forksFrom(record, markOf(held)))
      throw new DifsError("recovery-needed", `Agent ${name} holds a cluster record that the Manager has lost.`);
    try {
      sql.transaction(() => {
        for (const keyspace of bundle.keyspaces)
          sql.run("INSERT OR REPLACE INTO keyspaces VALUES (?, ?)", keyspace.version, JSON.stringify(keyspace));
        this.#held.set({ signed: bundle.record, record });
        this.mirrors.dropUnwanted(record, name);
      });
    } catch (error) {
      this.#held.reload();
      throw error;
    }
  }

  /** Returns a record at least as new as `stamp`, fetching it if need be. */
  async learn(stamp: RecordStamp): Promise<ClusterRecord> {
    if (!this.record || this.record.version < stamp.version) await this.#fetch();
    const { record } = this;
    if (record?.lineage !== stamp.lineage || record.version < stamp.version)
      throw new DifsError("stale", "The caller's cluster record is not this agent's.");
    return record;
  }

  handlers(): Pick<Remote<AgentApi>, "append" | "rows" | "audit" | "survey" | "keyspaces" | "learn"> {
    return {
      // Whatever a mirror has acknowledged, it also holds the record under which it did: recovery relies on that.
      append: async ({ payload, filling, ...rest }) => {
        const request: Append = payload ? { ...rest, [filling ? "fill" : "next"]: unpackBatch(payload) } : rest;
        await this.learn(request.record);
        return fromOutcome(await this.#append(request));
      },
      rows: async ({ stream, after, through }) => this.mirrors.rows(stream, after, through),
      audit: async ({ stream }) => {
        let damaged = 0;
        for (let page = this.mirrors.audit(stream, 0); page; page = this.mirrors.audit(stream, page.through)) {
          damaged += page.damaged;
          await sleep(this.#ports.runtime, 0);
        }
        if (damaged > 0) this.#ports.runtime.log("rows-damaged", { stream, damaged });
        return damaged;
      },
      survey: async () => ({ record: this.signedRecord ?? null, streams: this.mirrors.states() }),
      keyspaces: async ({ after }) =>
        this.#ports.sql
          .all<{ json: string }>(
            "SELECT json FROM keyspaces WHERE version > ? ORDER BY version LIMIT ?",
            after,
            KEYSPACE_PAGE,
          )
          .map(({ json }) => JSON.parse(json) as KeyspaceDocument),
      learn: async (stamp) => void (await this.learn(stamp)),
    };
  }
}
