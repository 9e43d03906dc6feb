import { fromHex, toBase64, toUtf8 } from "../../core/bytes.ts";
import { describeFailure, failedCondition, lastModified } from "../../core/conditions.ts";
import { DifsError } from "../../core/errors.ts";
import type { Manifest } from "../../core/manifest.ts";
import { type Runtime, randomId } from "../../core/runtime.ts";
import type { StoredObject } from "../../core/store/reader.ts";
import { entityTag, KEPT_HEADERS, METADATA_PREFIX, parseConditions, parseDate } from "./headers.ts";
import { problemResponse } from "./problem.ts";
import { type ByteRange, contentRange, parseRanges } from "./ranges.ts";
import { fixedBody } from "./stream.ts";

export interface Audience {
  /** Anyone may read the object. */
  open: boolean;
  /** The URL names one version, whose bytes never change. */
  pinned: boolean;
  /** Throws once the caller may no longer read it. A long download ends when its token is revoked. */
  guard(): Promise<void>;
}

/** Without `no-transform`, Cloudflare compresses bodies and weakens entity tags. */
function cacheControl({ open, pinned }: Audience): string {
  if (!open) return "private, no-cache, no-transform";
  return pinned ? "public, max-age=31536000, immutable, no-transform" : "public, no-cache, no-transform";
}

function describeContent(headers: Headers, { attributes }: Manifest): void {
  for (const [field, header] of Object.entries(KEPT_HEADERS)) {
    const value = attributes[field as keyof typeof KEPT_HEADERS];
    if (value !== undefined) headers.set(header, value);
  }
  for (const [key, value] of Object.entries(attributes.metadata ?? {})) headers.set(METADATA_PREFIX + key, value);
  if (attributes.sha256) headers.set("Repr-Digest", `sha-256=:${toBase64(fromHex(attributes.sha256))}:`);
  headers.set("Accept-Ranges", "bytes");
  // A stored page gets an origin of its own and no script, so it cannot reach the console's token.
  headers.set("Content-Security-Policy", "sandbox");
  headers.set("X-Content-Type-Options", "nosniff");
  headers.set("Referrer-Policy", "no-referrer");
}

/** Two versions can share a second, so a date is a strong validator only for a name's first version or a pinned URL. */
function rangeApplies(ifRange: string | null, manifest: Manifest, pinned: boolean): boolean {
  if (ifRange === null || ifRange === entityTag(manifest.version)) return true;
  return (pinned || manifest.parent === null) && parseDate(ifRange) === lastModified(manifest);
}

/** Answers a GET or HEAD as RFC 9110 asks. The caller has checked rights. */
export async function downloadResponse(
  runtime: Runtime,
  request: Request,
  object: StoredObject,
  audience: Audience,
): Promise<Response> {
  const { manifest } = object;
  const { size } = manifest;
  const headers = new Headers({
    ETag: entityTag(manifest.version),
    "Last-Modified": new Date(lastModified(manifest)).toUTCString(),
    "Difs-Version": String(manifest.version),
    "Difs-Glsn": String(object.glsn),
    "Cache-Control": cacheControl(audience),
  });

  const conditions = parseConditions(request.headers);
  const failed = failedCondition(conditions, manifest);
  if (failed && failed !== "ifNoneMatch") throw new DifsError("precondition-failed", describeFailure(failed, manifest));
  const since = conditions.ifNoneMatch === undefined ? parseDate(request.headers.get("If-Modified-Since")) : undefined;
  if (failed || (since !== undefined && lastModified(manifest) <= since))
    return new Response(null, { status: 304, headers });

  describeContent(headers, manifest);
  // `fetch` undoes a Content-Encoding and cannot be told not to. Under another name it leaves the stored bytes alone.
  const encoding = headers.get("Content-Encoding");
  if (encoding !== null && new URL(request.url).searchParams.get("raw") === "true") {
    headers.delete("Content-Encoding");
    headers.set("Difs-Content-Encoding", encoding);
  }
  if (request.method === "HEAD") {
    headers.set("Content-Length", String(size));
    return new Response(null, { headers, encodeBody: "manual" });
  }
  const send = async (status: number, chunks: AsyncGenerator<Uint8Array, void>, length: number): Promise<Response> =>
    new Response(await fixedBody(runtime, guarded(chunks, audience.guard), length), {
      status,
      headers,
      encodeBody: "manual",
    });

  const wanted = rangeApplies(request.headers.get("If-Range"), manifest, audience.pinned)
    ? request.headers.get("Range")
    : null;
  const ranges = parseRanges(wanted, size);
  // Content-Encoding would be taken to describe the multipart body, so an encoded object is sent whole.
  if (ranges === null || (ranges.length > 1 && manifest.attributes.contentEncoding))
    return send(200, object.read(0, size), size);
  const [only] = ranges;
  if (!only) {
    const error = new DifsError("range-not-satisfiable", `The range lies outside the object's ${size} bytes.`);
    return problemResponse(error, { "Content-Range": `bytes */${size}`, ETag: entityTag(manifest.version) });
  }
  if (ranges.length === 1) {
    headers.set("Content-Range", contentRange(only, size));
    return send(206, object.read(only.start, only.end), only.end - only.start);
  }
  const boundary = randomId(runtime, 16);
  headers.set("Content-Type", `multipart/byteranges; boundary=${boundary}`);
  return send(206, ...multipart(object, ranges, boundary));
}

async function* guarded(
  chunks: AsyncGenerator<Uint8Array, void>,
  guard: () => Promise<void>,
): AsyncGenerator<Uint8Array, void> {
  for await (const chunk of chunks) {
    yield chunk;
    await guard();
  }
}

function multipart(
  object: StoredObject,
  ranges: ByteRange[],
  boundary: string,
): [AsyncGenerator<Uint8Array, void>, number] {
  const { size, attributes } = object.manifest;
  const parts = ranges.map((range, index) => ({
    ...range,
    head: toUtf8(
      `${index > 0 ? "\r\n" : ""}--${boundary}\r\nContent-Type: ${attributes.contentType}\r\nContent-Range: ${contentRange(range, size)}\r\n\r\n`,
    ),
  }));
  const tail = toUtf8(`\r\n--${boundary}--\r\n`);
  async function* chunks(): AsyncGenerator<Uint8Array, void> {
    for (const { head, start, end } of parts) {
      yield head;
      yield* object.read(start, end);
    }
    yield tail;
  }
  return [chunks(), parts.reduce((sum, { head, start, end }) => sum + head.length + end - start, tail.length)];
}
