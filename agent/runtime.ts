import { createHash, hash, randomFillSync } from "node:crypto";
import { messageOf } from "../core/errors.ts";
import type { Runtime } from "../core/runtime.ts";

/** Logs one JSON object a line to stderr. */
export function nodeRuntime(agent: string): Runtime {
  const log: Runtime["log"] = (event, fields) => {
    process.stderr.write(`${JSON.stringify({ time: new Date().toISOString(), agent, event, ...fields })}\n`);
  };
  return {
    now: Date.now,
    randomBytes: (length) => randomFillSync(new Uint8Array(length)),
    timer: (ms, fire) => {
      // Node rounds a timeout up to a millisecond, which a group commit should not wait.
      if (ms === 0) {
        const immediate = setImmediate(fire);
        return () => clearImmediate(immediate);
      }
      const timeout = setTimeout(fire, ms);
      return () => clearTimeout(timeout);
    },
    digest: async (bytes) => hash("sha256", bytes, "buffer"),
    hasher: (algorithm) => {
      const state = createHash(algorithm);
      return { update: async (bytes) => void state.update(bytes), digest: async () => state.digest() };
    },
    background: (work) => void work.catch((error: unknown) => log("background-failed", { error: messageOf(error) })),
    log,
  };
}
