import { DifsError } from "../core/errors.ts";
import { type CallOptions, networkFailure } from "./http.ts";

/** Browsers send a stream only over HTTP/2. Give them a `Blob`, which a `File` is. */
export type PutBody = string | Uint8Array | Blob | ReadableStream<Uint8Array>;

export interface ChangeOptions extends CallOptions {
  /** Only if the current version has this ETag, or this number. */
  ifMatch?: string | number;
  /** Only if the name holds nothing. */
  ifAbsent?: boolean;
  /** A repeat of a write with the same key gets the first one's answer. */
  idempotencyKey?: string;
}

export interface PutOptions extends ChangeOptions {
  contentType?: string;
  /** A stream's length, if known. The write fails if the stream ends elsewhere. */
  size?: number;
}

export interface VersionOptions extends CallOptions {
  version?: number;
}

/** With `version`, a condition is tested against that version, not the current one. */
export interface DeleteOptions extends ChangeOptions, VersionOptions {}

export interface GetOptions extends VersionOptions {
  /** Byte offsets. `end` is inclusive. */
  range?: { start: number; end?: number };
}

export interface ObjectInfo {
  version: number;
  glsn: number;
  /** Of the whole object, even when a range was asked for. */
  size: number;
  contentType: string;
  etag: string;
}

export interface Download extends ObjectInfo {
  /** Fails if the download breaks off. It never ends early and cleanly. */
  body: ReadableStream<Uint8Array>;
}

export function changeHeaders({
  ifMatch,
  ifAbsent,
  idempotencyKey,
}: ChangeOptions): Record<string, string | undefined> {
  return {
    "If-Match": typeof ifMatch === "number" ? `"${ifMatch}"` : ifMatch,
    "If-None-Match": ifAbsent ? "*" : undefined,
    "Idempotency-Key": idempotencyKey,
  };
}

export function putHeaders(options: PutOptions): Record<string, string | undefined> {
  return {
    "Content-Type": options.contentType,
    "Content-Length": options.size?.toString(),
    ...changeHeaders(options),
  };
}

export function infoOf({ headers, url }: Response): ObjectInfo {
  if (!headers.has("Difs-Version")) {
    throw new DifsError("unavailable", `The answer from ${new URL(url).origin} is not a DIFS object.`);
  }
  return {
    version: Number(headers.get("Difs-Version")),
    glsn: Number(headers.get("Difs-Glsn")),
    size: Number(headers.get("Content-Range")?.split("/")[1] ?? headers.get("Content-Length")),
    contentType: headers.get("Content-Type") ?? "application/octet-stream",
    etag: headers.get("ETag") ?? "",
  };
}

/** The response's body, with a failure in mid-stream reported as a `DifsError`. */
export function bodyOf(response: Response, signal: AbortSignal | undefined): ReadableStream<Uint8Array> {
  const reader = (response.body ?? new Blob().stream()).getReader();
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const { done, value } = await reader.read().catch((error: unknown) => {
        throw networkFailure("The download broke off", error, signal);
      });
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: (reason) => reader.cancel(reason),
  });
}
