import type { Context } from "../case.ts";
import { startPeer } from "./peer.ts";

/**
 * Stock NDNts `serve` of `randomBytes(size)`, with no hop. Connect to the returned URL plus the name to be served.
 * With `?insert=FACE-URL` it serves that cluster instead, and closes the connection with the insert's final state.
 */
export async function startNdntsServe(context: Context, size: number): Promise<string> {
  return `ws://127.0.0.1:${await startPeer(context, "ndnts-serve", [String(size)])}`;
}
