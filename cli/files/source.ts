import { open } from "node:fs/promises";
import type { Readable } from "node:stream";
import { ReadableStream as NodeStream } from "node:stream/web";

const CHUNK_BYTES = 1024 * 1024;

export interface Source {
  body: ReadableStream<Uint8Array>;
  /** Unknown for a pipe or a device. */
  size?: number;
}

/** Reads only on demand, so memory does not grow with the file. */
function pulled(stream: Readable): ReadableStream<Uint8Array> {
  return NodeStream.from(stream) as ReadableStream<Uint8Array>;
}

/** A file's bytes, or stdin's for `-`. */
export async function openSource(path: string): Promise<Source> {
  if (path === "-") return { body: pulled(process.stdin) };
  const file = await open(path);
  const stats = await file.stat();
  if (stats.isDirectory()) {
    await file.close();
    throw new Error(`${path} is a folder, not a file.`);
  }
  // Some files that claim to be empty have content when read.
  const size = stats.isFile() && stats.size > 0 ? stats.size : undefined;
  return { body: pulled(file.createReadStream({ highWaterMark: CHUNK_BYTES })), size };
}
