import { open, rename } from "node:fs/promises";
import { dirname } from "node:path";

export function errnoOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** Makes the creation, renaming and removal of a folder's files durable. */
export async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder, and journals these changes itself.
  if (process.platform === "win32") return;
  await using folder = await open(path, "r");
  await folder.sync();
}

/** Writes a new file that only its owner can read, and syncs it. */
export async function writeSynced(path: string, parts: readonly Uint8Array[]): Promise<void> {
  await using file = await open(path, "w", 0o600);
  let { bytesWritten } = await file.writev(parts);
  // A short write is how a disk that is filling up first shows. Writing the rest brings out the error.
  for (const part of parts) {
    if (bytesWritten < part.length) await file.writeFile(part.subarray(bytesWritten));
    bytesWritten = Math.max(0, bytesWritten - part.length);
  }
  await file.datasync();
}

/** After a crash the file is whole, old or new. */
export async function replaceFile(path: string, bytes: Uint8Array): Promise<void> {
  await writeSynced(`${path}.new`, [bytes]);
  await rename(`${path}.new`, path);
  await syncFolder(dirname(path));
}
