import { DifsError } from "../../core/errors.ts";

/**
 * A GET to an address that may be anybody's. It follows no redirect, reads no refusal's body,
 * and holds no more than `mostBytes`.
 */
export async function boundedGet(
  url: URL,
  headers: Record<string, string>,
  mostBytes: number,
  signal: AbortSignal,
): Promise<Uint8Array> {
  const { ok, status, body } = await fetch(url, { headers, signal, redirect: "error", credentials: "omit" });
  const reader = body?.getReader();
  try {
    if (!ok || !reader) throw new DifsError("unavailable", `${url.origin} answered ${status}.`);
    const bytes = new Uint8Array(mostBytes);
    for (let length = 0; ; ) {
      const { done, value } = await reader.read();
      if (done) return bytes.subarray(0, length);
      if (length + value.length > mostBytes) throw new DifsError("too-large", `${url.origin} sent too much.`);
      bytes.set(value, length);
      length += value.length;
    }
  } finally {
    reader?.cancel().catch(() => {});
  }
}
