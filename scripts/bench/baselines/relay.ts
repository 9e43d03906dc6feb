import type { Context } from "../case.ts";
import type { Endpoint } from "../transfer.ts";
import { startPeer } from "./peer.ts";
import { startWorker } from "./worker.ts";

/** The bare relay: `GET /SIZE` passes bytes from a process's memory through one Durable Object, with no checks. */
export async function startRelay(context: Context): Promise<Endpoint> {
  const worker = await startWorker(context, "relay", { durableObjects: { RELAY: "Relay" } });
  await startPeer(context, "relay", [worker.url.replace("http", "ws")]);
  return worker;
}
