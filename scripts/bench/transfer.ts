/** A lean HTTP client. `fetch` would spend the CPU that the servers are competing for. */
import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";

const CHUNK_BYTES = 1024 * 1024;

export interface Endpoint {
  url: string;
  token?: string;
}

export function* chunksOf(bytes: Uint8Array): Generator<Uint8Array> {
  for (let offset = 0; offset < bytes.length; offset += CHUNK_BYTES) yield bytes.subarray(offset, offset + CHUNK_BYTES);
}

async function send(
  { url, token }: Endpoint,
  method: string,
  path: string,
  size: number,
  body: Iterable<Uint8Array>,
): Promise<IncomingMessage> {
  const headers = { "Content-Length": size, ...(token ? { Authorization: `Bearer ${token}` } : {}) };
  const outgoing = request(url + path, { method, headers, agent: false });
  const [[response]] = await Promise.all([
    once(outgoing, "response") as Promise<[IncomingMessage]>,
    pipeline(body, outgoing),
  ]);
  if ((response.statusCode as number) >= 300) throw new Error(`${method} ${path}: ${await text(response)}`);
  return response;
}

export async function upload(
  endpoint: Endpoint,
  path: string,
  size: number,
  body: Iterable<Uint8Array>,
): Promise<void> {
  await text(await send(endpoint, "PUT", path, size, body));
}

/** Counts the bytes and drops them. */
export async function download(endpoint: Endpoint, path: string, size: number): Promise<void> {
  const response = await send(endpoint, "GET", path, 0, []);
  let received = 0;
  response.on("data", (chunk: Buffer) => {
    received += chunk.length;
  });
  await once(response, "end");
  if (received !== size) throw new Error(`GET ${path} gave ${received} bytes, not ${size}.`);
}
