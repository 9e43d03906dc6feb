import type { Context } from "../case.ts";
import { startPeer } from "./peer.ts";

/** Stock NDNts `serve` of `randomBytes(size)`, with no hop. Connect to the returned URL plus the name to be served. */
export async function startNdntsServe(context: Context, size: number): Promise<string> {
  return `ws://127.0.0.1:${await startPeer(context, "ndnts-serve", [String(size)])}`;
}
