import { within } from "../async.ts";
import type { Lease } from "../budget.ts";
import { join, release } from "../bytes.ts";
import { DifsError, messageOf } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Directory } from "./directory.ts";

/** A request's body. */
export interface ByteSource {
  /** What the sender declared, if anything. */
  length: number | null;
  /** Up to `most` bytes that are the caller's own, or null at the end. Rejects if the sender went away. */
  read(most: number): Promise<Uint8Array | null>;
}

const STEP_BYTES = 256_000;
const IDLE_MS = 1000;

/**
 * Cuts a body into extents, each a whole number of segments but the last. Yielded bytes are on `lease`, and the caller
 * gives them back. When memory is short an extent is cut early, so that no upload sits on bytes while it waits.
 */
export async function* cutExtents(
  { runtime, isolate }: Directory,
  source: ByteSource,
  segmentSize: number,
  lease: Lease,
): AsyncGenerator<Uint8Array, void, undefined> {
  const extentBytes = segmentSize * LIMITS.extentSegments;
  let chunks: Uint8Array[] = [];
  let held = 0;
  let total = 0;

  function* cut(length: number): Generator<Uint8Array> {
    if (length === 0) return;
    const whole = join(chunks);
    if (chunks.length > 1) for (const chunk of chunks) release(chunk);
    chunks = length < held ? [whole.slice(length)] : [];
    held -= length;
    yield whole.subarray(0, length);
  }
  const cutEarly = (): Generator<Uint8Array> => cut(held - (held % segmentSize));

  while (total !== source.length) {
    const most = Math.min(STEP_BYTES, extentBytes - held, (source.length ?? Number.POSITIVE_INFINITY) - total);
    if (!lease.tryTake(most)) {
      yield* cutEarly();
      await lease.take(most);
    }
    const reading = source.read(most).catch((error: unknown) => {
      throw error instanceof DifsError
        ? error
        : new DifsError("body-incomplete", `The body broke off after ${total} bytes: ${messageOf(error)}`);
    });
    const since = runtime.now();
    let chunk: Uint8Array | null | "idle";
    for (;;) {
      chunk = await within(runtime, IDLE_MS, reading, () => "idle" as const);
      if (chunk !== "idle") break;
      if (runtime.now() - since > LIMITS.stallMs)
        throw new DifsError("too-slow", `The body stalled for ${LIMITS.stallMs / 1000} s.`);
      isolate.budget.requireProgress(since, runtime.now());
      if (isolate.budget.contended(runtime.now())) yield* cutEarly();
    }
    lease.give(most - (chunk?.length ?? 0));
    if (chunk === null) break;
    chunks.push(chunk);
    held += chunk.length;
    total += chunk.length;
    if (held === extentBytes) yield* cut(held);
  }
  if (source.length !== null && total !== source.length) {
    throw new DifsError("body-incomplete", `The body ended after ${total} of ${source.length} bytes.`);
  }
  yield* cut(held);
}
