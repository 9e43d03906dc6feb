import type { AgentInfo } from "../api/agent.ts";
import { inParallel, within } from "../async.ts";
import { type ClusterMap, isUp, memberOf } from "../cluster.ts";
import type { AgentStatus, StatusDocument } from "../documents.ts";
import { LIMITS } from "../limits.ts";
import type { Directory } from "../store/directory.ts";

const INFO_WAIT_MS = 1000;

/** Members, and while the edge waits for recovery, whoever has connected. */
export function knownAgents({ record, health }: ClusterMap): string[] {
  return [...new Set([...record.members.map(({ name }) => name), ...Object.keys(health)])].sort();
}

/** Asks each agent, which also makes its Link look at the heartbeat, and then the Manager and the Ranges. */
export async function clusterStatus(directory: Directory, cluster: string): Promise<StatusDocument> {
  const { runtime, peers } = directory;
  const infos = new Map<string, AgentInfo | undefined>();
  const before = (await directory.retrying(() => directory.head())).map;
  await inParallel(knownAgents(before), LIMITS.parallelCalls, async (name) => {
    const asking = peers
      .agent(name)
      .info()
      .catch(() => undefined);
    infos.set(name, await within(runtime, INFO_WAIT_MS, asking, () => undefined));
  });

  const { map, highest } = await directory.retrying(() => directory.head());
  const { record } = map;
  const totals = { underReplicated: 0, lost: 0 };
  await inParallel(map.state === "ready" ? record.keyspace.ranges : [], LIMITS.parallelCalls, async ({ stream }) => {
    const stats = await directory.retrying(() => peers.range(stream).stats());
    totals.underReplicated += stats.underReplicated;
    totals.lost += stats.lost;
  });

  const agents = knownAgents(map).map((name): AgentStatus => {
    const member = memberOf(record, name);
    const info = infos.get(name);
    // One that connected a moment ago shows as up from the next call on, with its figures.
    const state = !isUp(map, name) || !isUp(before, name) ? "down" : member?.draining ? "draining" : "up";
    return { name, state, zone: member?.zone ?? "", disk: info?.disk ?? null, memory: info?.memory ?? null };
  });
  return {
    cluster,
    state: map.state,
    ...(map.state !== "ready" && { detail: map.detail }),
    generation: record.generation,
    highestGlsn: highest,
    keyspaceVersion: record.keyspace.version,
    ...totals,
    settings: map.settings,
    agents,
  };
}
