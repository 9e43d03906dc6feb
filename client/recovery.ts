import type { RecoveryDocument } from "../core/documents.ts";
import { type DifsError, hasCode } from "../core/errors.ts";
import type { CallOptions, Http } from "./http.ts";
import { pauseBefore } from "./pause.ts";

/** Twice the longest pause between an agent's attempts to connect. */
const WAIT_MS = 30_000;

export interface RecoverOptions extends CallOptions {
  /** Go on even if acknowledged writes could be lost. */
  force?: boolean;
  /** How long to wait for agents, if none is connected. 30 s by default. */
  waitMs?: number;
  /** Told of each answer that is not the last: the work so far, or why none could be done. */
  onProgress?: (progress: RecoveryDocument | DifsError) => void;
}

/** Asks until the edge has been rebuilt. Each request does a bounded part of the work. */
export async function recoverEdge(http: Http, options: RecoverOptions): Promise<RecoveryDocument> {
  const { force, waitMs = WAIT_MS, onProgress, signal } = options;
  let deadline: number | undefined;
  for (let attempt = 0; ; attempt++) {
    try {
      const answer = await http.sendJson<RecoveryDocument>("POST", { path: "/v1/recover" }, { force }, { signal });
      if (answer.state !== "recovering") return answer;
      onProgress?.(answer);
    } catch (error) {
      deadline ??= Date.now() + waitMs;
      if (!hasCode(error, "too-few-agents") || Date.now() >= deadline) throw error;
      onProgress?.(error);
    }
    await pauseBefore(attempt, signal);
  }
}
