import type { RecoveryPlan } from "../api/manager.ts";
import type { Restored } from "../api/range.ts";
import { inParallel, sleep } from "../async.ts";
import type { OpenRecord } from "../auth/record.ts";
import { type ClusterMap, type ClusterRecord, isUp } from "../cluster.ts";
import type { RecoveryCounts, RecoveryDocument } from "../documents.ts";
import { DifsError, hasCode } from "../errors.ts";
import type { RangeSlot } from "../keyspace.ts";
import { LIMITS } from "../limits.ts";
import type { Directory } from "../store/directory.ts";
import { nudgeRanges, spreadRecord } from "./publish.ts";
import { absentMembers, newestRecord, planRecovery, type Survey } from "./recovery-plan.ts";
import { knownAgents } from "./status.ts";

/** One request works for about this long. Every step is stored, so the next goes on from there. */
const REQUEST_MS = 20_000;
/** Agents redial within this time, so one that is running is not taken for absent. */
const GATHER_MS = 3000;
const SURVEY_GAP_MS = 250;

export interface RecoveryOptions {
  force: boolean;
  openRecord: OpenRecord;
  /** Throws if the recovered record does not allow the caller. An empty edge knows of no revocations. */
  authorize(record: ClusterRecord): void;
}

/** Rebuilds the edge from its agents. Call it again while the answer's state is `recovering`. */
export async function recover(directory: Directory, options: RecoveryOptions): Promise<RecoveryDocument> {
  const { peers, runtime } = directory;
  const deadline = runtime.now() + REQUEST_MS;
  await lookForLoss(directory, options.openRecord);
  const { map: before, highest } = await directory.latest();
  if (before.state === "ready")
    return {
      state: "not-needed",
      generation: before.record.generation,
      highestGlsn: highest,
      ...totals([]),
      present: [],
      absent: [],
      risks: [],
    };
  if (before.state !== "recovering") await begin(directory, options);

  const { map, plan } = await peers.manager.recoveryPlan();
  options.authorize(map.record);
  const slots = map.record.recovery?.ranges ?? [];
  const progress = new Map<string, Restored>();
  const report = (state: RecoveryDocument["state"], generation: number, highestGlsn: number): RecoveryDocument => {
    const { present, absent, risks } = plan;
    return { state, generation, highestGlsn, ...totals([...progress.values()]), present, absent, risks };
  };
  /** Has every range reach a stage, and returns whether they did in time. */
  const reach = async (stage: "rebuilt" | "mirrored"): Promise<boolean> => {
    const reached = ({ stream }: RangeSlot): boolean => [stage, "mirrored"].includes(progress.get(stream)?.stage ?? "");
    await inParallel(slots, LIMITS.parallelCalls, async (slot) => {
      const { from, sources } = plan.ranges.find(({ range }) => range === slot.id) as RecoveryPlan["ranges"][number];
      const request = { from, sources, span: { start: slot.start, end: slot.end }, agents: plan.present };
      do progress.set(slot.stream, await directory.retrying(() => peers.range(slot.stream).restore(request)));
      while (!reached(slot) && runtime.now() < deadline);
    });
    return slots.every(reached);
  };

  // A Range answers reads from the map that it has stored. Each earlier one must stop before its successor takes a write.
  await inParallel(Object.keys(plan.record.streams), LIMITS.parallelCalls, (stream) =>
    directory.retrying(() => peers.range(stream).nudge()),
  );

  try {
    await copyKeyspaces(directory, plan);
    // Agents must know of the new generation before their inventories are taken, so that they refuse late orders of the old.
    await inParallel(plan.present, LIMITS.parallelCalls, (agent) =>
      peers.agent(agent).learn({ lineage: map.record.lineage, version: map.record.version }),
    );
    if (!(await reach("rebuilt"))) return report("recovering", map.record.generation, plan.highest);
    // An entry with no GLSN on its mirrors may have had one. None of those can be above the highest seen plus their number.
    await peers.manager.renumber({
      version: map.record.generationVersion,
      highest: plan.highest + totals([...progress.values()]).renumbered,
    });
    if (!(await reach("mirrored"))) return report("recovering", map.record.generation, plan.highest);
  } catch (error) {
    if (!hasCode(error, "agent-down", "stale")) throw error;
    await peers.manager.abandonRecovery({ version: map.record.generationVersion });
    throw new DifsError("too-few-agents", `Recovery stopped, and nothing was lost. ${error.message} Run it again.`);
  }

  const llsns = Object.fromEntries([...progress].map(([stream, { llsn }]) => [stream, llsn]));
  const finished = await directory.retrying(() =>
    peers.manager.finishRecovery({ version: map.record.generationVersion, llsns }),
  );
  // The earlier streams' Ranges are told too, so that they free their storage.
  await Promise.all([spreadRecord(directory, finished), nudgeRanges(directory, map)]);
  return report("recovered", finished.record.generation, (await directory.latest()).highest);
}

function totals(ranges: readonly Restored[]): RecoveryCounts & { ranges: number } {
  const sum = (field: keyof RecoveryCounts): number => ranges.reduce((total, range) => total + range[field], 0);
  return {
    ranges: ranges.length,
    objects: sum("objects"),
    versions: sum("versions"),
    renumbered: sum("renumbered"),
    extents: sum("extents"),
    lost: sum("lost"),
  };
}

function connectedAgents(map: ClusterMap): string[] {
  return knownAgents(map).filter((agent) => isUp(map, agent));
}

async function survey({ peers }: Directory, map: ClusterMap, openRecord: OpenRecord): Promise<Survey[]> {
  const surveys: Survey[] = [];
  await inParallel(connectedAgents(map), LIMITS.parallelCalls, async (agent) => {
    const held = await peers
      .agent(agent)
      .survey()
      .catch(() => undefined);
    if (held?.record) surveys.push({ agent, record: await openRecord(held.record), streams: held.streams });
  });
  // An edge with no record admits every credential that the key has signed, revoked ones too.
  const revoked = newestRecord(surveys)?.revoked ?? {};
  return surveys
    .filter(({ agent }) => !Object.hasOwn(revoked, map.health[agent]?.credential ?? ""))
    .sort((a, b) => (a.agent < b.agent ? -1 : 1));
}

/** An edge learns that it has lost state only when a Range wakes or an agent connects. Gives each the chance to tell. */
async function lookForLoss(directory: Directory, openRecord: OpenRecord): Promise<void> {
  const { runtime } = directory;
  const deadline = runtime.now() + GATHER_MS;
  for (let round = 0; runtime.now() <= deadline; round++) {
    const { map } = await directory.latest();
    if (map.state !== "ready") return;
    if (round === 0) await nudgeRanges(directory, map);
    if (absentMembers(map.record, await survey(directory, map, openRecord)).length === 0) return;
    await sleep(runtime, SURVEY_GAP_MS);
  }
}

async function begin(directory: Directory, { force, openRecord, authorize }: RecoveryOptions): Promise<void> {
  const { runtime, peers } = directory;
  const deadline = runtime.now() + GATHER_MS;
  for (;;) {
    const { map, highest } = await directory.latest();
    const surveys = await survey(directory, map, openRecord);
    const record = newestRecord(surveys);
    if (record) authorize(record);
    if ((record && absentMembers(record, surveys).length === 0) || runtime.now() > deadline) {
      const connected = connectedAgents(map);
      return peers.manager.beginRecovery(
        planRecovery(surveys, { lineage: map.record.lineage, highest, connected }, force),
      );
    }
    await sleep(runtime, SURVEY_GAP_MS);
  }
}

async function copyKeyspaces({ peers }: Directory, { present, record }: RecoveryPlan): Promise<void> {
  let after = 0;
  for (const agent of present) {
    while (after < record.keyspace.version) {
      const keyspaces = await peers.agent(agent).keyspaces({ after });
      if (keyspaces.length === 0) break;
      await peers.manager.restoreKeyspaces({ keyspaces });
      after = keyspaces.at(-1)?.version as number;
    }
  }
}
