import { freemem, totalmem } from "node:os";
import { resolve } from "node:path";
import type { AgentApi, AgentInfo, RecordStamp } from "../core/api/agent.ts";
import { dispatch, type Remote } from "../core/api/peers.ts";
import type { ClusterKey } from "../core/auth/keys.ts";
import { importIdentity } from "../core/auth/keys.ts";
import { openRecord } from "../core/auth/record.ts";
import { fromBase64, toBase64Url } from "../core/bytes.ts";
import { type ClusterRecord, checkAgentName, memberOf } from "../core/cluster.ts";
import { DifsError, hasCode } from "../core/errors.ts";
import { shardBits } from "../core/lan/gossip.ts";
import { LIMITS } from "../core/limits.ts";
import { Credits } from "../core/link/credits.ts";
import { Keeper } from "../core/node/keeper.ts";
import { Ledger } from "../core/node/ledger.ts";
import type { Runtime } from "../core/runtime.ts";
import manifest from "../package.json" with { type: "json" };
import { Dialler } from "./dialler.ts";
import { edgeIdentity, enrol, followRotation } from "./enrolment.ts";
import { Folder, type Identity } from "./folder.ts";
import { loadAgentKey } from "./lan/agent-key.ts";
import { Lan, type LanPorts } from "./lan/lan.ts";
import { nodeRuntime } from "./runtime.ts";
import { DiskShelf } from "./shelf.ts";
import { Space } from "./space.ts";
import { type Database, openSqlite } from "./sqlite.ts";

export interface AgentOptions {
  name: string;
  dir: string;
  url: string;
  /** A join or admin token. Only the first start needs one. */
  token?: string | undefined;
  /** Agents in one zone can fail together. Without one, an agent is a zone of its own. */
  zone?: string | undefined;
  /** Bytes. Without it, the size of the file system. */
  capacity?: number | undefined;
  parent?: string | undefined;
}

export interface RunningAgent {
  /** Resolves when the agent has stopped, and rejects on a fault that it cannot wait out. */
  closed: Promise<void>;
  stop(): Promise<void>;
}

export async function startAgent(options: AgentOptions): Promise<RunningAgent> {
  checkAgentName(options.name);
  const folder = await Folder.open(resolve(options.dir));
  try {
    const identity = await folder.identity();
    if (identity && identity.name !== options.name) {
      throw new DifsError(
        "conflict",
        `The folder ${folder.path} belongs to agent ${identity.name}, not ${options.name}.`,
      );
    }
    if (!identity && !options.token)
      throw new DifsError(
        "unauthorized",
        "An agent's first start needs a join or admin token. Pass --token, or set DIFS_TOKEN.",
      );
    return await new Agent(
      { ...options, url: options.url.replace(/\/+$/, "") },
      folder,
      identity,
      await loadAgentKey(folder.path),
    ).start();
  } catch (error) {
    folder.close();
    throw error;
  }
}

/** Puts an agent's parts together. */
class Agent {
  readonly #options: AgentOptions;
  readonly #folder: Folder;
  readonly #runtime: Runtime;
  readonly #space: Space;
  readonly #shelf: DiskShelf;
  readonly #database: Database;
  readonly #ledger: Ledger;
  readonly #dialler: Dialler;
  readonly #key: ClusterKey;
  readonly #lan: Lan;
  /** Where it listens, as others reach it. */
  #url: string | null = null;
  readonly #stopping = new AbortController();
  readonly #startedAt = Date.now();
  #identity: Identity | undefined;
  /** What the edge was last told. */
  #full = false;
  #wiped = false;

  constructor(options: AgentOptions, folder: Folder, identity: Identity | undefined, key: ClusterKey) {
    this.#key = key;
    const { name } = options;
    const runtime = nodeRuntime(name);
    this.#options = options;
    this.#folder = folder;
    this.#identity = identity;
    this.#runtime = runtime;
    this.#space = new Space(folder.path, options.capacity);
    this.#shelf = new DiskShelf(folder.path, this.#space);
    this.#database = openSqlite(folder.databasePath);
    this.#dialler = new Dialler({
      runtime,
      prepare: () => this.#prepare(),
      greet: () => this.#greet(),
      onUnknown: () => this.#startOver(),
      serve: (method, request) => dispatch(runtime, () => handlers, method, request),
    });
    const open = (signed: string): Promise<ClusterRecord> => this.#openRecord(signed, this.#identity?.publicKey ?? "");
    this.#ledger = new Ledger({ name, runtime, sql: this.#database, edge: this.#dialler.edge, openRecord: open });
    const holdings = (): ReturnType<LanPorts["holdings"]> => ({
      extents: this.#space.extents,
      bytes: this.#space.used,
      shards: shardBits((shard) => this.#shelf.holdsAnyIn(shard)),
    });
    this.#lan = new Lan({
      name,
      runtime,
      key,
      ledger: this.#ledger,
      shelf: this.#shelf,
      edge: this.#dialler.edge,
      openRecord: open,
      holdings,
    });
    const keeper = new Keeper(name, runtime, this.#shelf, this.#ledger);
    const pulling = new Credits(LIMITS.linkCreditBytes, LIMITS.linkCalls * LIMITS.runBytes);
    const handlers: Remote<AgentApi> = {
      ...keeper.handlers(),
      pull: async ({ record, copy, sources }) => {
        await this.#ledger.learn(record);
        await pulling.spend(copy.size, async () => keeper.store(copy, await this.#lan.fetch(copy, sources)));
      },
      ...this.#ledger.handlers(),
      info: () => this.#info(),
      census: async () => ({
        manifests: this.#ledger.mirrors.countManifests(),
        files: this.#space.extents,
        startedAt: this.#startedAt,
      }),
      // The answer goes out first.
      stop: async () => void setImmediate(() => this.#stopping.abort()),
      wipe: (stamp) => this.#wipe(stamp),
    };
  }

  async start(): Promise<RunningAgent> {
    await this.#shelf.open();
    const { extents, used, capacity } = this.#space;
    this.#runtime.log("started", {
      pid: process.pid,
      version: manifest.version,
      dir: this.#folder.path,
      extents,
      used,
      capacity,
    });
    this.#lan.start(this.#url !== null);
    const watch = setInterval(() => this.#runtime.background(this.#watchSpace()), LIMITS.heartbeatMs);
    const closed = this.#dialler.run(this.#stopping.signal).finally(async () => {
      clearInterval(watch);
      await this.#lan.stop(this.#url !== null);
      this.#database.close();
      if (this.#wiped) await this.#folder.forget();
      this.#folder.close();
      this.#runtime.log("stopped");
    });
    const stop = (): Promise<void> => {
      this.#stopping.abort();
      return closed;
    };
    return { closed, stop };
  }

  get #description(): { zone: string; capacity: number } {
    return { zone: this.#options.zone ?? this.#options.name, capacity: this.#space.capacity };
  }

  async #openRecord(signed: string, publicKey: string): Promise<ClusterRecord> {
    return openRecord([await importIdentity(fromBase64(publicKey))], signed);
  }

  async #prepare(): Promise<{ url: string; credential: string }> {
    const { url, name, token, parent } = this.#options;
    const { signal } = this.#stopping;
    const edge = await edgeIdentity(url, signal);
    const renewed =
      this.#identity &&
      this.#identity.cluster !== edge.cluster &&
      (await followRotation(url, edge, this.#identity, signal));
    if (renewed) await this.#become(renewed, "key-rotated");
    const signed = this.#ledger.signedRecord;
    const ours = this.#identity
      ? this.#identity.cluster === edge.cluster
      : !signed || (await this.#openRecord(signed, edge.publicKey).then(Boolean, () => false));
    if (!ours) {
      throw new DifsError(
        "wrong-cluster",
        `The folder ${this.#folder.path} belongs to another cluster than ${edge.cluster}, which ${url} serves. Nothing in it was changed.`,
      );
    }
    const joining = { name, ...this.#description, parent: parent ?? null };
    const { credential } =
      this.#identity ?? (await this.#become(await enrol(url, edge, token as string, joining, signal), "joined"));
    return { url: `${url.replace(/^http/, "ws")}/v1/agents/${name}/link`, credential };
  }

  async #become(identity: Identity, event: string): Promise<Identity> {
    await this.#folder.keepIdentity(identity);
    this.#identity = identity;
    this.#runtime.log(event, { cluster: identity.cluster });
    return identity;
  }

  async #greet(): Promise<void> {
    this.#full = this.#space.full;
    const bundle = await this.#dialler.edge.hello({
      ...this.#description,
      key: toBase64Url(this.#key.publicPoint),
      url: this.#url,
      full: this.#full,
      ...this.#ledger.seen(),
    });
    if (bundle) await this.#ledger.accept(bundle);
    else this.#runtime.log("recovery-needed", { reason: 'The edge has lost state. Run "difs recover".' });
  }

  /** An agent that holds nothing loses nothing by joining again, as when it had joined an edge that was then recovered. */
  #startOver(): boolean {
    const blank =
      this.#space.extents === 0 && Object.values(this.#ledger.mirrors.states()).every(({ head }) => head === 0);
    if (!this.#identity || !this.#options.token || !blank) return false;
    this.#ledger.reset();
    this.#identity = undefined;
    return true;
  }

  async #watchSpace(): Promise<void> {
    await this.#space.measure();
    const { full, free } = this.#space;
    if (full === this.#full) return;
    try {
      await this.#dialler.edge.space({ full });
      this.#full = full;
      this.#runtime.log(full ? "disk-full" : "disk-has-room", { free });
    } catch (error) {
      if (!hasCode(error, "unavailable", "agent-down", "stale")) throw error;
    }
  }

  async #info(): Promise<AgentInfo> {
    const { capacity, used, free } = this.#space;
    return {
      pid: process.pid,
      version: manifest.version,
      cluster: this.#identity?.cluster ?? "",
      disk: { capacity, used, free },
      memory: { rss: process.memoryUsage.rss(), total: totalmem(), free: freemem() },
      ...this.#shelf.traffic,
    };
  }

  async #wipe(stamp: RecordStamp): Promise<void> {
    const record = await this.#ledger.learn(stamp);
    if (!memberOf(record, this.#options.name)?.draining)
      throw new DifsError("conflict", "Only a drained agent can be wiped.");
    await this.#shelf.clear();
    this.#wiped = true;
    this.#runtime.log("wiped");
    setImmediate(() => this.#stopping.abort());
  }
}
