import { readFileSync } from "node:fs";
import { startCluster } from "../../../test/support/cluster.ts";
import { randomBytes } from "../../../test/support/random.ts";
import { type Case, type Group, MB } from "../case.ts";
import { chunksOf, download, upload } from "../transfer.ts";

interface Peaks {
  edge: number;
  agent: number;
}

/** The kernel's own high-water mark, which no sampling can miss. Linux only. */
function peakMegabytes(pid: number): number {
  return (Number(/VmHWM:\s*(\d+) kB/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) * 1024) / MB;
}

/** On a new cluster, since a peak never falls. */
async function peaksOfMoving(size: number): Promise<Peaks> {
  const bytes = randomBytes(50 * MB);
  const cluster = await startCluster();
  try {
    await upload(cluster, "/v1/objects/large", size, chunksOf(bytes, size));
    await download(cluster, "/v1/objects/large", bytes, size);
    const agents = Object.values(cluster.agents).map(({ pid }) => peakMegabytes(pid));
    return { edge: peakMegabytes(cluster.edge.pid), agent: Math.max(...agents) };
  } finally {
    await cluster.stop();
  }
}

export const memory: Group = {
  name: "memory",
  rounds: "once",
  async prepare() {
    const small = await peaksOfMoving(200 * MB);
    const large = await peaksOfMoving(2000 * MB);
    return (["edge", "agent"] as const).map(
      (part): Case => ({
        name: `Peak ${part} memory, 2 GB in and out`,
        unit: "MB",
        subject: { name: "2 GB", measure: async () => large[part] },
        baseline: { name: "the same with 200 MB", measure: async () => small[part] },
        // Peaks depend on when garbage is collected, so equal needs are not equal figures.
        goal: { ratio: { atMost: 1.15 } },
      }),
    );
  },
};
