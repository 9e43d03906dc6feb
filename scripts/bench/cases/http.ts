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
    let puts = 0;
    const putTo = (name: string, endpoint: Endpoint): Contender => ({
      name,
      measure: () => megabytesPerSecond(SIZE, () => upload(endpoint, pathFor(puts++), SIZE, chunksOf(bytes))),
    });
    const three = putTo("DIFS", context.own(await startCluster()));
    const one = putTo("DIFS", context.own(await startCluster({ settings: { copies: 1, minCopies: 1 } })));
    const baseline = putTo("R2 simulator, one copy", await startR2(context));
    return [
      {
        name: "HTTP PUT, 256 MB, three copies",
        unit: "MB/s",
        subject: three,
        baseline,
        goal: { ratio: { atLeast: 1.2 } },
      },
      { name: "HTTP PUT, 256 MB, one copy", unit: "MB/s", subject: one, baseline, goal: { ratio: { atLeast: 2 } } },
    ];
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
    return [{ name: "HTTP GET, 256 MB, cold", unit: "MB/s", subject, baseline, goal: { ratio: { atLeast: 0.7 } } }];
  },
};
