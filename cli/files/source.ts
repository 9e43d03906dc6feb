import { fstatSync, type Stats } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { ReadableStream as NodeStream } from "node:stream/web";

const CHUNK_BYTES = 1024 * 1024;

export interface Source {
  body: ReadableStream<Uint8Array>;
  /** Unknown for a pipe or a device. */
  size?: number;
}

/** Reads only on demand, so memory does not grow with the file. */
function pulled(chunks: AsyncIterable<Uint8Array>): ReadableStream<Uint8Array> {
  return NodeStream.from(chunks) as ReadableStream<Uint8Array>;
}

/** Fails in place of its end if the file was written meanwhile, so that half of one state is not stored with half of another. */
async function* unchanged(path: string, file: FileHandle, before: Stats): AsyncGenerator<Uint8Array, void> {
  try {
    yield* file.createReadStream({ highWaterMark: CHUNK_BYTES, end: before.size - 1, autoClose: false });
    const { size, mtimeMs } = await file.stat();
    if (size !== before.size || mtimeMs !== before.mtimeMs) throw new Error(`${path} changed while it was being read.`);
  } finally {
    await file.close();
  }
}

/** A file's bytes, or stdin's for `-`. */
export async function openSource(path: string): Promise<Source> {
  if (path === "-") {
    // Node reads such a stdin as empty.
    if (fstatSync(0).isDirectory()) throw new Error("Stdin is a folder. Give its path, and add -r.");
    return { body: pulled(process.stdin) };
  }
  const file = await open(path);
  const stats = await file.stat();
  if (stats.isDirectory()) {
    await file.close();
    throw new Error(`${path} is a folder. Add -r to store all that is in it.`);
  }
  // Some files that claim to be empty have content when read.
  if (stats.isFile() && stats.size > 0) return { body: pulled(unchanged(path, file, stats)), size: stats.size };
  return { body: pulled(file.createReadStream({ highWaterMark: CHUNK_BYTES })) };
}
