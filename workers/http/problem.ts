import type { DifsError } from "../../core/errors.ts";

export function problemResponse(error: DifsError, extra: Record<string, string> = {}): Response {
  const headers = new Headers({ "Content-Type": "application/problem+json", "Cache-Control": "no-store", ...extra });
  if (error.status === 401) headers.set("WWW-Authenticate", 'Bearer realm="difs"');
  if (error.status === 503) headers.set("Retry-After", error.transient ? "1" : "30");
  return new Response(`${JSON.stringify(error.toProblem())}\n`, { status: error.status, headers });
}
