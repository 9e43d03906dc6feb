import { randomBytes } from "../../../test/support/random.ts";
import { type Context, megabytesPerSecond } from "../case.ts";
import { download, type Endpoint } from "../transfer.ts";
import { startPeer } from "./peer.ts";
import { startWorker } from "./worker.ts";

const MESSAGE_BYTES = 1024 * 1024;

/** The bare relay: `GET /SIZE` passes bytes from a process's memory through one Durable Object, with no checks. */
export async function startRelay(context: Context): Promise<Endpoint> {
  const worker = await startWorker(context, "relay", { durableObjects: { RELAY: "Relay" } });
  await startPeer(context, "relay", [worker.url.replace("http", "ws"), String(MESSAGE_BYTES)]);
  return worker;
}

export function relayRate(relay: Endpoint, size: number): Promise<number> {
  const message = randomBytes(MESSAGE_BYTES);
  return megabytesPerSecond(size, () => download(relay, `/${size}`, message, size));
}
