import type { Append, CopyRef } from "../../../core/api/agent.ts";
import type { Report } from "../../../core/api/manager.ts";
import { toUtf8 } from "../../../core/bytes.ts";
import { rangeFor } from "../../../core/keyspace.ts";
import type { Agent } from "../cluster/agent.ts";
import type { Cluster, Observer } from "../cluster/cluster.ts";
import type { Message } from "../world/network.ts";
import { describeChange, type Witness } from "./witness.ts";

/** Looks at the agents' disks whenever the edge relies on them, and whenever one of them lets something go. */
export class Durability implements Observer {
  /** Copies that the simulator itself has destroyed. The product is not blamed for those. */
  readonly harmed = new Map<string, number>();
  disksLost = 0;
  /** Set while a Range's or the Manager's disk is not what the other believes. */
  edgeBehind = false;
  readonly #cluster: Cluster;
  readonly #witness: Witness;
  /** The agents that have verified each extent on a Range's order. */
  readonly #verified = new Map<string, Set<string>>();
  /** The latest epoch of each stream that the Manager has had a report from. */
  readonly #reported = new Map<string, number>();
  /** Recovery makes do with the agents that are present, even if they are fewer than `minCopies`. */
  #fewestRebuilt = Number.POSITIVE_INFINITY;
  #lastCut = 0;

  constructor(cluster: Cluster, witness: Witness) {
    this.#cluster = cluster;
    this.#witness = witness;
    cluster.observers.push(this);
    witness.onCommit = (entry) => {
      this.#checkKey(entry.key, `${describeChange(entry)} is committed`);
      for (const id of entry.extents)
        this.#checkCopies("bytes-not-durable", id, cluster.settings.minCopies, `${describeChange(entry)} is committed`);
    };
  }

  harm(id: string): void {
    this.harmed.set(id, (this.harmed.get(id) ?? 0) + 1);
  }

  copiesOf(id: string): number {
    return [...this.#cluster.agents.values()].filter(({ shelf }) => shelf.holds(id)).length;
  }

  agentAdded(agent: Agent): void {
    agent.shelf.onRemove = (copy) => this.#checkDrop(agent, copy);
    agent.disk.onCommit = () => {
      if (!agent.gone && !agent.disk.touched.has("DELETE FROM streams")) return;
      this.#cluster.world.note("mirror dropped", agent.name);
      const needed = Math.min(this.#cluster.settings.minCopies, this.#fewestRebuilt);
      for (const entry of this.#witness.kept())
        this.#checkKey(entry.key, `${agent.name} drops a mirror of ${describeChange(entry)}`, needed);
    };
  }

  rangeWrote(): void {}

  /** A cut may number only entries that every mirror of the present epoch has synced, in that epoch. */
  managerWrote(): void {
    const { manager, state, world, agents } = this.#cluster;
    for (const { stream } of state?.record.recovery?.ranges ?? [])
      this.#fewestRebuilt = Math.min(this.#fewestRebuilt, state?.record.streams[stream]?.mirrors.length ?? 0);
    if (!manager.disk.touched.has("INSERT INTO cuts")) return;
    const query = "SELECT stream, glsn FROM cuts WHERE glsn > ? ORDER BY glsn";
    for (const { stream, glsn } of manager.disk.peek<{ stream: string; glsn: number }>(query, this.#lastCut)) {
      this.#lastCut = glsn;
      const set = state?.record.streams[stream];
      const { disk } = this.#cluster.range(stream);
      const progress = disk.cell<{ committed: number; highest: number }>("progress");
      if (!set || this.edgeBehind) continue;
      if ((this.#reported.get(stream) ?? 0) < set.epoch)
        world.fail("old-epoch", `GLSN ${glsn} is cut on a report from before epoch ${set.epoch} of ${stream}.`);
      const [{ count }] = manager.disk.peek(
        "SELECT total(count) AS count FROM cuts WHERE stream = ? AND glsn > ?",
        stream,
        progress?.highest ?? 0,
      ) as [{ count: number }];
      const [last] = disk.peek<{ llsn: number }>(
        "SELECT llsn FROM rows WHERE glsn IS NULL AND kind IN ('put', 'delete') ORDER BY llsn LIMIT 1 OFFSET ?",
        count - 1,
      );
      const lacking = set.mirrors.filter((name) => {
        const mirror = agents.get(name)?.mirror(stream);
        return !last || !mirror || mirror.head < last.llsn || mirror.epoch < set.epoch;
      });
      if (lacking.length > this.disksLost)
        world.fail("cut-not-synced", `GLSN ${glsn} is cut in epoch ${set.epoch} of ${stream}, ahead of ${lacking}.`);
    }
  }

  /** Called when an agent has accepted an append. */
  checkEpoch({ to, request }: Message): void {
    const { stream, epoch } = request as Append;
    const known = this.#cluster.agents.get(to)?.record?.streams[stream]?.epoch ?? 0;
    if (epoch < known)
      this.#cluster.world.fail("old-epoch", `${to} took epoch ${epoch} of ${stream}, knowing ${known}.`);
  }

  noteReport({ request }: Message): void {
    const { stream, epoch } = request as Report;
    this.#reported.set(stream, Math.max(epoch, this.#reported.get(stream) ?? 0));
  }

  noteVerified({ to, request }: Message): void {
    const { id } = request as CopyRef;
    this.#verified.set(id, (this.#verified.get(id) ?? new Set<string>()).add(to));
  }

  /** Called when a Range answers a write, a refusal too. */
  checkAnswer({ to, method, request }: Message): void {
    const { key } = request as { key: string };
    this.#checkKey(key, `${to} answers a ${method} with key ${key}`);
  }

  #checkKey(key: string, what: string, needed = this.#cluster.settings.minCopies): void {
    const { agents, world } = this.#cluster;
    const bytes = toUtf8(key);
    const holders: string[] = [];
    for (const agent of agents.values()) {
      const has = (stream: string): boolean =>
        agent.disk.peek(`SELECT 1 FROM rows_${stream} WHERE instr(body, ?)`, bytes).length > 0;
      if (streamsOf(agent).some(has)) holders.push(agent.name);
      if (holders.length + this.disksLost >= needed) return;
    }
    world.fail("entry-not-durable", `${what}, and its row is on [${holders}].`);
  }

  #checkDrop(agent: Agent, { id, hash }: CopyRef): void {
    const owner = this.#witness.kept().find(({ extents }) => extents.includes(id));
    this.#cluster.world.note(owner ? "surplus copy dropped" : "garbage dropped", `${agent.name} …${id.slice(-6)}`);
    if (!owner) return;
    const { settings, world, state } = this.#cluster;
    const what = `${agent.name} drops a copy of ${describeChange(owner)}`;
    this.#checkCopies("unsafe-drop", id, settings.copies, what);
    if (state?.state === "ready" && !this.edgeBehind && !agent.gone) {
      const { disk } = this.#cluster.range(rangeFor(state.record.keyspace, hash).stream);
      const [filed] = disk.peek<{ holders: string }>("SELECT holders FROM extents WHERE hash = ? AND id = ?", hash, id);
      if (filed?.holders.split(",").includes(agent.name)) world.fail("unsafe-drop", `${what}, which its Range counts.`);
    }
    const others = [...(this.#verified.get(id) ?? [])].filter((name) => name !== agent.name);
    if (others.length < settings.copies && !agent.gone)
      world.fail("unsafe-drop", `${what}, with only [${others}] verified.`);
  }

  #checkCopies(rule: string, id: string, needed: number, what: string): void {
    const copies = this.copiesOf(id);
    if (copies + (this.harmed.get(id) ?? 0) < needed)
      this.#cluster.world.fail(rule, `${what}, and extent …${id.slice(-6)} has ${copies} good copies of ${needed}.`);
  }
}

function streamsOf(agent: Agent): string[] {
  return agent.disk.peek<{ stream: string }>("SELECT stream FROM streams").map(({ stream }) => stream);
}
