import { once } from "node:events";
import { lstat, mkdir, unlink } from "node:fs/promises";
import { type AddressInfo, connect, type Server } from "node:net";
import { dirname } from "node:path";
import { UsageError } from "../failure.ts";

/** What fits a socket address on every system. A longer path would be cut short without a word. */
const LONGEST_PATH = 103;

async function removeIfStale(path: string): Promise<void> {
  const present = await lstat(path).catch(() => undefined);
  if (!present) return;
  if (!present.isSocket()) throw new Error(`${path} exists, and is not a socket.`);
  const probe = connect(path);
  try {
    await once(probe, "connect");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ECONNREFUSED") return unlink(path);
    throw Object.assign(error as Error, { path });
  } finally {
    probe.destroy();
  }
  throw new Error(`Another program is listening on ${path}. Stop it, or give another path with --unix.`);
}

/** Gives the face URI. Whoever can connect acts with the token, so the file is private from the moment it exists. */
export async function listenUnix(server: Server, path: string): Promise<string> {
  if (Buffer.byteLength(path) > LONGEST_PATH)
    throw new UsageError(`${path} is too long for a socket. The limit is ${LONGEST_PATH} bytes.`);
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await removeIfStale(path);
  const umask = process.umask(0o177);
  try {
    await once(server.listen(path), "listening");
  } finally {
    process.umask(umask);
  }
  return `unix://${path}`;
}

/** Gives the face URI. */
export async function listenTcp(server: Server, port: number): Promise<string> {
  await once(server.listen(port, "127.0.0.1"), "listening").catch((error: NodeJS.ErrnoException) => {
    throw error.code === "EADDRINUSE" ? new Error(`Port ${port} is in use. Give another with --tcp.`) : error;
  });
  return `tcp://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
