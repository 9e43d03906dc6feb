import { createReadStream, createWriteStream, rmSync } from "node:fs";
import { access, chmod, constants, realpath, rename, stat, truncate } from "node:fs/promises";
import { basename, dirname } from "node:path";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import type { Download, PartialCopy } from "../../client/index.ts";
import { claim, ownPath } from "./claim.ts";
import { writeBehind } from "./write-behind.ts";

const BUFFER_BYTES = 1024 * 1024;

/** Not `openAsBlob`, whose offsets wrap at 4 GiB. */
async function partialCopy(path: string): Promise<PartialCopy> {
  const slice: PartialCopy["slice"] = (start, end) => ({
    arrayBuffer: async () =>
      new Uint8Array(await buffer(createReadStream(path, { start, end: end - 1, highWaterMark: end - start }))).buffer,
  });
  return { size: (await stat(path)).size, slice };
}

/**
 * Writes a download to a file, or to stdout for `-`. A file gets its name only once it is whole.
 * Until then it is a hidden draft, which a failed run leaves for the next if it is `resumable`.
 */
export async function save(
  path: string,
  open: (partial?: PartialCopy) => Promise<Download>,
  resumable = true,
): Promise<Download> {
  const present = path === "-" ? undefined : await stat(path).catch(() => undefined);
  // A rename would replace a device or a pipe instead of feeding it.
  if (path === "-" || (present && !present.isFile())) {
    const download = await open();
    await pipeline(download.body, present ? createWriteStream(path) : process.stdout, { end: Boolean(present) });
    return download;
  }
  const target = present ? await realpath(path) : path;
  // So that the error names the folder, not the draft.
  await access(dirname(target), constants.W_OK);
  const { path: draft, found } = resumable
    ? await claim(dirname(target), basename(target), "part")
    : { path: ownPath(dirname(target), basename(target), "part"), found: false };
  const download = await open(found ? await partialCopy(draft) : undefined);
  if (found) await truncate(draft, download.offset);
  // A draft must stay writable for the next run.
  const mode = present && present.mode | 0o600;
  const options = { flags: found ? "r+" : "wx", start: download.offset, mode, flush: true };
  const file = createWriteStream(draft, { ...options, highWaterMark: BUFFER_BYTES });
  try {
    await pipeline(writeBehind(download, file), file);
  } catch (error) {
    if (!file.closed) await new Promise<void>((resolve) => file.once("close", resolve));
    const useful = resumable && download.verified && download.offset + file.bytesWritten > 0;
    if (!useful || (error as NodeJS.ErrnoException).code === "ENOSPC") rmSync(draft, { force: true });
    throw error;
  }
  if (present) await chmod(draft, present.mode & 0o777);
  await rename(draft, target);
  return download;
}
