import { fromHex, sha256, toBase64, toHex } from "../core/bytes.ts";

/** SHA-256 in hex. Web Crypto is several times as fast, but a page served over plain HTTP has none. */
export async function digestOf(bytes: Uint8Array): Promise<string> {
  if (!crypto.subtle) return toHex(sha256(bytes));
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", bytes as Uint8Array<ArrayBuffer>)));
}

export function digestHeader(digest: string): Record<string, string> {
  return { "Content-Digest": `sha-256=:${toBase64(fromHex(digest))}:` };
}
