import fs from "node:fs";
import { promisify } from "node:util";
import { Lanes } from "../core/lanes.ts";
import { errnoOf, withFile, writeSynced } from "./files.ts";

/** Node's types leave it out. Its memory is the only kind in Node that starts on a page, as O_DIRECT needs. */
declare const WebAssembly: { Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer } };

const write = promisify(fs.write);
const ftruncate = promisify(fs.ftruncate);
const fdatasync = promisify(fs.fdatasync);

const { O_WRONLY, O_CREAT, O_TRUNC, O_DIRECT } = fs.constants;
const SECTOR_BYTES = 4096;
/** In WebAssembly's pages of 64 KiB: room for the largest extent. */
const BUFFER_PAGES = 72;
const BUFFERS = 3;
/** Smaller files gain nothing, and are worth having in the cache. */
const LEAST_BYTES = 1024 * 1024;

/**
 * Writes large files past the page cache, where the system allows it. Filling the cache is the dearest step of storing
 * an extent, and a large upload would push out all that is being read.
 */
export class UncachedWriter {
  readonly #lanes = new Lanes(BUFFERS);
  readonly #spare: Uint8Array[] = [];
  #possible = O_DIRECT !== undefined;

  /** As `writeSynced`. */
  async write(path: string, parts: readonly Uint8Array[]): Promise<void> {
    const length = parts.reduce((sum, part) => sum + part.length, 0);
    const suits = this.#possible && length >= LEAST_BYTES && length <= BUFFER_PAGES * 65_536;
    if (!suits || !(await this.#lanes.run(() => this.#tryWrite(path, parts)))) await writeSynced(path, parts);
  }

  /** False if it has to be done the usual way. */
  async #tryWrite(path: string, parts: readonly Uint8Array[]): Promise<boolean> {
    let buffer = this.#spare.pop();
    try {
      buffer ??= new Uint8Array(new WebAssembly.Memory({ initial: BUFFER_PAGES, maximum: BUFFER_PAGES }).buffer);
      return await writeThrough(buffer, path, parts);
    } catch (error) {
      // The file system does not take such writes, or the process may not reserve the memory.
      if (buffer && errnoOf(error) !== "EINVAL") throw error;
      this.#possible = false;
      return false;
    } finally {
      if (buffer) this.#spare.push(buffer);
    }
  }
}

function writeThrough(buffer: Uint8Array, path: string, parts: readonly Uint8Array[]): Promise<boolean> {
  let length = 0;
  for (const part of parts) {
    buffer.set(part, length);
    length += part.length;
  }
  const padded = Math.ceil(length / SECTOR_BYTES) * SECTOR_BYTES;
  return withFile(path, O_WRONLY | O_CREAT | O_TRUNC | O_DIRECT, async (fd) => {
    if ((await write(fd, buffer, 0, padded)).bytesWritten < padded) return false;
    await ftruncate(fd, length);
    await fdatasync(fd);
    return true;
  });
}
