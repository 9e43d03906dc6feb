import type { MirrorState } from "../api/agent.ts";
import type { RecoveryPlan } from "../api/manager.ts";
import type { ClusterRecord } from "../cluster.ts";
import { DifsError } from "../errors.ts";
import { effectiveSettings } from "../settings.ts";
import { coverStream } from "../stream/coverage.ts";

/** What one connected agent holds. */
export interface Survey {
  agent: string;
  record: ClusterRecord;
  streams: Record<string, MirrorState>;
}

/** When mirrors are missing, nothing bounds the GLSNs that were given out, so the log jumps further than any could have gone. */
const UNKNOWN_GLSNS = 1_000_000_000_000;

/** The newest record of the oldest lineage. A younger lineage is an edge that started afresh by mistake. */
export function newestRecord(surveys: readonly Survey[]): ClusterRecord | undefined {
  return surveys
    .map(({ record }) => record)
    .sort((a, b) => (a.lineage === b.lineage ? b.version - a.version : a.lineage < b.lineage ? -1 : 1))[0];
}

export function absentMembers(record: ClusterRecord, surveys: readonly Survey[]): string[] {
  const present = (name: string): boolean =>
    surveys.some((survey) => survey.agent === name && survey.record.lineage === record.lineage);
  return record.members.map(({ name }) => name).filter((name) => !present(name));
}

/** Decides what to rebuild from. Without `force`, refuses unless that is sure to include every acknowledged write. */
export function planRecovery(
  all: readonly Survey[],
  edge: { lineage: string; highest: number; connected: readonly string[] },
  force: boolean,
): RecoveryPlan {
  const record = newestRecord(all);
  if (!record)
    throw new DifsError(
      "too-few-agents",
      "Too few agents: none that holds the cluster's record is connected. Start the agents.",
    );
  const absent = absentMembers(record, all);
  const surveys = all.filter(
    ({ agent, record: held }) => held.lineage === record.lineage && record.members.some(({ name }) => name === agent),
  );

  const risks: string[] = [];
  // Every acknowledged write is on minCopies agents. Any of them could have been a mirror in an epoch that no one here has heard of.
  const { minCopies } = effectiveSettings(record.settings);
  if (absent.length >= minCopies)
    risks.push(`${absent.length} agents are absent (${absent.join(", ")}), and a write needed only ${minCopies}.`);
  const ranges = record.keyspace.ranges.map(({ id, stream }) => {
    const mirrors = surveys.flatMap(({ agent, streams }): [string, MirrorState][] =>
      streams[stream] ? [[agent, streams[stream]]] : [],
    );
    const { sources, whole } = coverStream(Object.fromEntries(mirrors));
    if (!whole) risks.push(`The agents that are present lack part of range ${id}.`);
    return { range: id, from: stream, sources };
  });
  const unbounded = risks.length > 0;
  if (edge.lineage !== "" && edge.lineage !== record.lineage && edge.highest > 0) {
    risks.push(`The edge started afresh and took ${edge.highest} changes, which recovery discards.`);
  }
  if (risks.length > 0 && !force) {
    const away = absent.filter((name) => !edge.connected.includes(name));
    for (const name of absent.filter((other) => !away.includes(other)))
      risks.push(
        `${name} is connected, but has shown no record of this cluster: it lost its disk, or was only just joining.`,
      );
    const advice = away.length > 0 ? `Start ${away.join(", ")}, or pass` : "Pass";
    throw new DifsError(
      "conflict",
      `Acknowledged writes could be lost. ${risks.join(" ")} ${advice} --force to go on with what is here.`,
    );
  }

  const seen = surveys.flatMap(({ streams }) => Object.values(streams).map(({ highest }) => highest));
  const highest =
    Math.max(edge.highest, record.trimmed, record.generationBase, ...seen) + (unbounded ? UNKNOWN_GLSNS : 0);
  return { record, present: surveys.map(({ agent }) => agent), absent, ranges, highest, risks };
}
