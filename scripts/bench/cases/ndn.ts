import { once } from "node:events";
import { Forwarder } from "@ndn/fw";
import { retrieveMetadata } from "@ndn/rdr";
import { fetch as fetchSegments } from "@ndn/segmented-object";
import { WsTransport } from "@ndn/ws-transport";
import { WebSocket } from "ws";
import { NdnClient } from "../../../client/ndn/index.ts";
import { startCluster } from "../../../test/support/cluster.ts";
import { faceUrl } from "../../../test/support/ndn.ts";
import { randomBytes } from "../../../test/support/random.ts";
import { startNdntsServe } from "../baselines/ndnts-serve.ts";
import { type Contender, type Group, MB, megabytesPerSecond } from "../case.ts";

const SIZE = 64 * MB;

/** Unmodified NDNts, with its default options. */
async function stockFetch(url: string, name: string, expected: Buffer): Promise<number> {
  const fw = Forwarder.create();
  try {
    await WsTransport.createFace({ fw }, url);
    let received: Uint8Array = new Uint8Array();
    const rate = await megabytesPerSecond(expected.length, async () => {
      received = await fetchSegments((await retrieveMetadata(name, { fw })).name, { fw });
    });
    if (!expected.equals(received)) throw new Error(`${name} came back changed.`);
    return rate;
  } finally {
    fw.close();
  }
}

async function clientFetch(url: string, name: string, expected: Buffer): Promise<number> {
  const chunks: Uint8Array[] = [];
  const rate = await megabytesPerSecond(expected.length, async () => {
    for await (const chunk of (await new NdnClient({ url }).get(name)).body) chunks.push(chunk);
  });
  if (!expected.equals(Buffer.concat(chunks))) throw new Error(`${name} came back changed.`);
  return rate;
}

export const ndnFetch: Group = {
  name: "ndn",
  async prepare(context) {
    const bytes = randomBytes(SIZE);
    const cluster = context.own(await startCluster());
    const producer = await startNdntsServe(context, SIZE);
    const subject: Contender = {
      name: "DIFS",
      async measure(round) {
        // A new object each round, so that no Face can have it.
        await cluster.client.put(`/public/${round}`, bytes);
        return stockFetch(`${cluster.url.replace("http", "ws")}/ws/`, `/public/${round}`, bytes);
      },
    };
    const baseline: Contender = {
      name: "NDNts serve, no hop",
      measure: (round) => stockFetch(`${producer}/public/${round}`, `/public/${round}`, bytes),
    };
    const client: Contender = {
      name: "DIFS",
      async measure(round) {
        await cluster.client.put(`/public/client/${round}`, bytes);
        return clientFetch(cluster.url, `/public/client/${round}`, bytes);
      },
    };
    return [
      { name: "Stock NDNts fetch, 64 MB, cold", unit: "MB/s", subject, baseline, goal: { ratio: { atLeast: 1.1 } } },
      {
        name: "NdnClient get, 64 MB, verified, cold",
        unit: "MB/s",
        subject: client,
        baseline,
        goal: { ratio: { atLeast: 3 } },
      },
    ];
  },
};

export const ndnInsert: Group = {
  name: "insert",
  async prepare(context) {
    const bytes = randomBytes(SIZE);
    const cluster = context.own(await startCluster());
    const producer = await startNdntsServe(context, SIZE);
    const query = new URLSearchParams({ insert: faceUrl(cluster.url, cluster.token) });
    const subject: Contender = {
      name: "DIFS",
      async measure(round) {
        const rate = await megabytesPerSecond(SIZE, async () => {
          const [, state] = await once(new WebSocket(`${producer}/${round}?${query}`), "close");
          if (String(state) !== "done") throw new Error(`The insert ended as ${state}.`);
        });
        const stored = await (await cluster.fetch(`/v1/objects/${round}`)).bytes();
        if (!bytes.equals(stored)) throw new Error(`/${round} came back changed.`);
        return rate;
      },
    };
    const baseline: Contender = {
      name: "NDNts serve, no hop",
      measure: (round) => stockFetch(`${producer}/${round}`, `/${round}`, bytes),
    };
    return [
      { name: "NDN insert, 64 MB, 3 copies", unit: "MB/s", subject, baseline, goal: { ratio: { atLeast: 0.7 } } },
    ];
  },
};
