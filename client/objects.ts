import { fromUtf8, toUtf8 } from "../core/bytes.ts";
import type { UploadInfo } from "../core/documents.ts";
import { DifsError } from "../core/errors.ts";
import type { CallOptions, RetryOptions } from "./http.ts";

export type PutBody = string | Uint8Array | Blob | ReadableStream<Uint8Array>;

export interface ChangeOptions extends CallOptions {
  /** Only if the current version has this ETag, or this number. */
  ifMatch?: string | number;
  /** Only if the name holds nothing. */
  ifAbsent?: boolean;
  /** A repeat of a write with the same key gets the first one's answer. */
  idempotencyKey?: string;
}

/** Kept with an object, and given back as HTTP headers. */
export interface ObjectAttributes {
  contentType?: string;
  contentDisposition?: string;
  /** Says how the bytes are already encoded. Nothing encodes or decodes them. */
  contentEncoding?: string;
  contentLanguage?: string;
  /** Keys come back in lower case. */
  metadata?: Record<string, string>;
}

/** In bytes. What an earlier run has moved counts as done. */
export interface Progress {
  done: number;
  /** Unknown for a stream with no `size`. */
  total: number | undefined;
}

export interface TransferOptions extends RetryOptions {
  onProgress?: (progress: Progress) => void;
}

export interface PutOptions extends ChangeOptions, ObjectAttributes, TransferOptions {
  /** A stream's length, if known. The write fails if the stream ends elsewhere. */
  size?: number;
  /** A longer body goes in parts of about this size. */
  partSize?: number;
  /** Parts under way at once. Each is held in memory. */
  concurrency?: number;
  /** Told of the upload before its first part is sent. With this, a failed call leaves the upload open. */
  onUpload?: (upload: UploadInfo) => void | Promise<void>;
  /** Goes on with this upload, which keeps its own attributes. Give the whole body again. If it is gone, a new one begins. */
  uploadId?: string;
}

export interface VersionOptions extends CallOptions, RetryOptions {
  version?: number;
}

/** With `version`, a condition is tested against that version, not the current one. */
export interface DeleteOptions extends ChangeOptions, VersionOptions {}

/** Bytes that can be read at any place. A `Blob` or `File` will do. */
export interface PartialCopy {
  size: number;
  slice(start: number, end: number): { arrayBuffer(): Promise<ArrayBuffer> };
}

export interface GetOptions extends VersionOptions, TransferOptions {
  /** Byte offsets. `end` is inclusive. */
  range?: { start: number; end?: number };
  /** False checks only the length, and so reads no more than `range`. */
  verify?: boolean;
  /** What an earlier download saved. The body starts at `offset`, where this stops matching the manifest. */
  partial?: PartialCopy;
  /** Whether to read from the agents that listen, where they can be reached. Wins over the client's own. */
  direct?: boolean;
}

export interface ObjectInfo extends ObjectAttributes {
  version: number;
  glsn: number;
  /** Of the whole object, even when a range was asked for. */
  size: number;
  contentType: string;
  etag: string;
}

export interface Download extends ObjectInfo {
  /** Fails if the download cannot be finished. It never ends early and cleanly. */
  body: ReadableStream<Uint8Array>;
  /** The place of the body's first byte in the object. */
  offset: number;
  /** Whether the bytes are checked against the manifest's hashes, or only counted. */
  verified: boolean;
}

const METADATA = "difs-meta-";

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

/** `fetch` takes and gives a header's value as one character a byte. The edge reads and writes UTF-8. */
function toHeader(text: string): string {
  return Array.from(toUtf8(text), (byte) => String.fromCharCode(byte)).join("");
}

function fromHeader(value: string): string {
  return fromUtf8(Uint8Array.from(value, (char) => char.charCodeAt(0)));
}

export function attributeHeaders(attributes: ObjectAttributes): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const [header, value] of [
    ["Content-Type", attributes.contentType],
    ["Content-Disposition", attributes.contentDisposition],
    ["Content-Encoding", attributes.contentEncoding],
    ["Content-Language", attributes.contentLanguage],
    ...Object.entries(attributes.metadata ?? {}).map(([key, text]) => [METADATA + key, text] as const),
  ] as const) {
    if (value === undefined) continue;
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(header))
      throw new DifsError("bad-request", `${JSON.stringify(header)} is not fit for a header's name.`);
    if (typeof value !== "string" || /[\p{Cc}\p{Cs}]/u.test(value))
      throw new DifsError("bad-request", `${header} must be text without control characters.`);
    headers[header] = toHeader(value);
  }
  return headers;
}

/** From the answer to a HEAD with `raw`. */
export function infoOf({ headers, url }: Response): ObjectInfo {
  if (!headers.has("Difs-Version")) {
    throw new DifsError("unavailable", `The answer from ${new URL(url).origin} is not a DIFS object.`);
  }
  const info: ObjectInfo = {
    version: Number(headers.get("Difs-Version")),
    glsn: Number(headers.get("Difs-Glsn")),
    size: Number(headers.get("Content-Length")),
    contentType: fromHeader(headers.get("Content-Type") ?? "application/octet-stream"),
    etag: headers.get("ETag") ?? "",
  };
  headers.forEach((value, header) => {
    const text = fromHeader(value);
    if (header === "content-disposition") info.contentDisposition = text;
    else if (header === "difs-content-encoding") info.contentEncoding = text;
    else if (header === "content-language") info.contentLanguage = text;
    else if (header.startsWith(METADATA)) info.metadata = { ...info.metadata, [header.slice(METADATA.length)]: text };
  });
  return info;
}
