import { startCluster } from "../../../test/support/cluster.ts";
import { randomBytes } from "../../../test/support/random.ts";
import { startR2 } from "../baselines/r2.ts";
import { startRelay } from "../baselines/relay.ts";
import { type Contender, type Group, MB, megabytesPerSecond } from "../case.ts";
import { chunksOf, download, type Endpoint, upload } from "../transfer.ts";

const SIZE = 256 * MB;

function pathFor(round: number): string {
  return `/v1/objects/bench/${round}`;
}

export const httpPut: Group = {
  name: "put",
  async prepare(context) {
    const bytes = randomBytes(SIZE);
    const putTo = (name: string, endpoint: Endpoint): Contender => ({
      name,
      measure: (round) => megabytesPerSecond(SIZE, () => upload(endpoint, pathFor(round), SIZE, chunksOf(bytes))),
    });
    const subject = putTo("DIFS", context.own(await startCluster()));
    const baseline = putTo("R2 simulator, one copy", await startR2(context));
    return [{ name: "HTTP PUT, 256 MB, three copies", unit: "MB/s", subject, baseline, goal: { atLeast: 0.7 } }];
  },
};

export const httpGet: Group = {
  name: "get",
  async prepare(context) {
    const bytes = randomBytes(SIZE);
    const cluster = context.own(await startCluster());
    const relay = await startRelay(context);
    const subject: Contender = {
      name: "DIFS",
      async measure(round) {
        // A new object each round, so that no cache at the edge can have it.
        await upload(cluster, pathFor(round), SIZE, chunksOf(bytes));
        return megabytesPerSecond(SIZE, () => download(cluster, pathFor(round), SIZE));
      },
    };
    const baseline: Contender = {
      name: "bare relay",
      measure: () => megabytesPerSecond(SIZE, () => download(relay, `/${SIZE}`, SIZE)),
    };
    return [{ name: "HTTP GET, 256 MB, cold", unit: "MB/s", subject, baseline, goal: { atLeast: 0.4 } }];
  },
};
