import { createHash } from "node:crypto";
import type { Body, Call, Of } from "../history.ts";

/** Takes in a download, and notes what came even if it breaks off. */
export async function receive(
  call: Of<"read", Call>,
  head: Omit<Body, "received" | "sha256">,
  chunks: AsyncIterable<Uint8Array>,
): Promise<void> {
  const hash = createHash("sha256");
  let received = 0;
  try {
    for await (const chunk of chunks) {
      hash.update(chunk);
      received += chunk.length;
    }
  } finally {
    call.result = { ...head, received, sha256: hash.digest("hex") };
  }
}
