import { type Cipheriv, createCipheriv, createHash } from "node:crypto";

const CHUNK_BYTES = 1024 * 1024;

function keystream(seed: string | number): Cipheriv {
  return createCipheriv("aes-256-ctr", createHash("sha256").update(String(seed)).digest(), Buffer.alloc(16));
}

/** Incompressible bytes. The same seed gives the same ones. */
export function randomBytes(size: number, seed: string | number = size): Buffer<ArrayBuffer> {
  return keystream(seed).update(Buffer.alloc(size)) as Buffer<ArrayBuffer>;
}

/** The bytes of `randomBytes`, without holding them all. */
export function* randomChunks(size: number, seed: string | number = size): Generator<Buffer> {
  const cipher = keystream(seed);
  const zeros = Buffer.alloc(CHUNK_BYTES);
  for (let left = size; left > 0; left -= CHUNK_BYTES)
    yield cipher.update(zeros.subarray(0, Math.min(left, CHUNK_BYTES)));
}

/** In hex. Compare these: a failed comparison of megabytes takes minutes to print. */
export function sha256(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex");
}

export async function sha256Of(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest("hex");
}
