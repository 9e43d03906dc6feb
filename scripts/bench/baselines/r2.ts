import type { Context } from "../case.ts";
import type { Endpoint } from "../transfer.ts";
import { startWorker } from "./worker.ts";

/** Miniflare's R2 simulator behind the least Worker that can PUT and GET. It keeps one copy on disk. */
export function startR2(context: Context): Promise<Endpoint> {
  return startWorker(context, "r2", { r2Buckets: ["BUCKET"] });
}
