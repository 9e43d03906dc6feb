import { within } from "../../core/async.ts";
import { DifsError, messageOf } from "../../core/errors.ts";
import { LIMITS } from "../../core/limits.ts";
import type { Runtime } from "../../core/runtime.ts";
import { isolate } from "../../durable-objects/platform/edge.ts";

/** Up to this size, a body that is one chunk is sent without a stream. */
const DIRECT_BYTES = LIMITS.smallRunBytes;
const IDLE_MS = 1000;

/**
 * A response body of exactly `length` bytes. The first chunk is read before it returns, so that an early failure
 * gets a status. A later one breaks the connection: the declared length tells the client that bytes are missing.
 */
export async function fixedBody(
  runtime: Runtime,
  chunks: AsyncGenerator<Uint8Array, void>,
  length: number,
): Promise<BodyInit> {
  const first = await chunks.next();
  if (first.done) return "";
  if (first.value.length === length && length <= DIRECT_BYTES) {
    await chunks.return();
    return first.value;
  }
  const { readable, writable } = new FixedLengthStream(length);
  runtime.background(pump(runtime, first, chunks, writable.getWriter()));
  return readable;
}

async function untilTaken(runtime: Runtime, writing: Promise<void>): Promise<void> {
  const since = runtime.now();
  while (await within(runtime, IDLE_MS, writing, () => true)) {
    if (runtime.now() - since > LIMITS.stallMs) throw new Error("the client stopped reading");
    isolate.budget.requireProgress(since, runtime.now());
  }
}

async function pump(
  runtime: Runtime,
  first: IteratorResult<Uint8Array, void>,
  chunks: AsyncGenerator<Uint8Array, void>,
  writer: WritableStreamDefaultWriter,
): Promise<void> {
  try {
    for (let next = first; !next.done; next = await chunks.next()) await untilTaken(runtime, writer.write(next.value));
    await writer.close();
  } catch (error) {
    if (error instanceof DifsError) runtime.log("download-failed", { code: error.code, error: error.message });
    writer.abort(messageOf(error)).catch(() => {});
  } finally {
    await chunks.return();
  }
}
