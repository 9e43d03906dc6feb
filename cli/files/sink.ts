import { randomUUID } from "node:crypto";
import { createWriteStream, rmSync } from "node:fs";
import { access, constants, realpath, rename, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";

const BUFFER_BYTES = 1024 * 1024;

/** Writes `body` to a file, or to stdout for `-`. A file gets its name only once it is whole. */
export async function save(body: ReadableStream<Uint8Array>, path: string): Promise<void> {
  if (path === "-") return pipeline(body, process.stdout, { end: false });
  const present = await stat(path).catch(() => undefined);
  // A rename would replace a device or a pipe instead of feeding it.
  if (present && !present.isFile()) return pipeline(body, createWriteStream(path));
  const target = present ? await realpath(path) : path;
  // So that the error names the folder, not the draft.
  await access(dirname(target), constants.W_OK);
  const draft = join(dirname(target), `.difs-${randomUUID()}.part`);
  const discard = (): void => rmSync(draft, { force: true });
  process.once("exit", discard);
  try {
    const options = { flags: "wx", mode: present?.mode, flush: true, highWaterMark: BUFFER_BYTES };
    await pipeline(body, createWriteStream(draft, options));
    await rename(draft, target);
  } finally {
    discard();
    process.off("exit", discard);
  }
}
