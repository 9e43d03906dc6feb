/** Reads one version, resuming after breaks, and hands on no byte before it has been checked. */
import { EMPTY } from "../core/bytes.ts";
import type { ManifestDocument } from "../core/documents.ts";
import { DifsError } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";
import { ByteReader } from "./byte-reader.ts";
import { digestOf } from "./digest.ts";
import { type Http, networkFailure } from "./http.ts";
import { canonical, MANIFESTS, OBJECTS, type ObjectName, targetOf } from "./names.ts";
import type { Download, GetOptions, PartialCopy } from "./objects.ts";
import { Retry, retrying } from "./retry.ts";
import { attributesOf, corrupt, isVerifiable, type Piece, piecesOf } from "./verify.ts";

type Chunks = AsyncGenerator<Uint8Array, void>;

function boundsOf({ range, partial }: GetOptions, size: number): [start: number, end: number] {
  if (!range) return [0, size];
  if (partial) throw new DifsError("bad-request", "Give range or partial, not both.");
  const { start, end = Number.MAX_SAFE_INTEGER } = range;
  if (!Number.isInteger(start) || !Number.isInteger(end) || start < 0 || end < start)
    throw new DifsError("bad-request", "A range's start and end must be whole numbers, in that order.");
  if (start >= size) throw new DifsError("range-not-satisfiable", `The range lies outside the object's ${size} bytes.`);
  return [start, Math.min(end + 1, size)];
}

class Get {
  readonly #http: Http;
  readonly #name: ObjectName;
  readonly #options: GetOptions & { signal: AbortSignal };
  readonly #stop = new AbortController();
  /** Where the body starts. */
  #start = 0;

  constructor(http: Http, name: ObjectName, options: GetOptions) {
    this.#http = http;
    this.#name = name;
    const signal = AbortSignal.any(options.signal ? [options.signal, this.#stop.signal] : [this.#stop.signal]);
    this.#options = { ...options, signal };
  }

  async open(): Promise<Download> {
    const { version: asked, verify = true, onProgress, signal } = this.#options;
    const manifest = await this.#manifest(asked);
    const { info } = manifest;
    const { version, glsn, size } = info;
    if (info.ndn !== canonical(this.#name).toString() || version !== (asked ?? version))
      throw corrupt("the manifest is of another object");
    const [start, end] = boundsOf(this.#options, size);
    this.#start = start;
    const verified = verify && isVerifiable(info);
    const chunks = verified ? this.#checked(manifest, end) : this.#fetched(info, start, end);
    // Both yield nothing once the edge has answered, so that a refusal fails the call and not its stream.
    await chunks.next();

    let done = this.#start - start;
    const body = new ReadableStream<Uint8Array>({
      pull: async (controller) => {
        let next = await chunks.next();
        while (next.value?.length === 0) next = await chunks.next();
        signal.throwIfAborted();
        if (next.done) return controller.close();
        controller.enqueue(next.value);
        done += next.value.length;
        onProgress?.({ done, total: end - start });
      },
      cancel: (reason) => this.#stop.abort(reason),
    });
    const { sha256: _, ...attributes } = attributesOf(info);
    return { version, glsn, size, etag: `"${version}"`, ...attributes, offset: this.#start, verified, body };
  }

  async #manifest(version: number | undefined, cursor?: string): Promise<ManifestDocument> {
    const { signal } = this.#options;
    const target = targetOf(MANIFESTS, this.#name, { version, cursor });
    const page = await retrying(this.#http, this.#options, () =>
      this.#http.json<ManifestDocument | null>("GET", target, { signal }),
    );
    if (page?.info && Array.isArray(page.extents)) return page;
    throw new DifsError("unavailable", `The answer from ${this.#http.base} is not a DIFS manifest.`);
  }

  /** Whole extents are read, with one request for each page of the manifest. */
  async *#checked(manifest: ManifestDocument, end: number): Chunks {
    const { info } = manifest;
    let { partial } = this.#options;
    for await (const page of piecesOf(manifest, (cursor) => this.#manifest(info.version, cursor))) {
      for (const piece of page) {
        if (partial && (await this.#holds(partial, piece))) this.#start = piece.end;
        else partial = undefined;
      }
      const pieces = page.filter((piece) => piece.end > this.#start && piece.start < end);
      const [first, last] = [pieces[0], pieces.at(-1)];
      if (!first || !last) continue;
      const chunks = this.#fetched(info, first.start, last.end);
      try {
        await chunks.next();
        yield EMPTY;
        const reader = new ByteReader(() => chunks.next());
        for (const piece of pieces) {
          const bytes = await reader.fill(new Uint8Array(piece.end - piece.start));
          if ((await digestOf(bytes)) !== piece.sha256)
            throw corrupt(`bytes ${piece.start} to ${piece.end - 1} do not have the SHA-256 in the manifest`);
          yield bytes.subarray(Math.max(0, this.#start - piece.start), end - piece.start);
        }
        // Reading to the end frees the connection for the next request.
        await reader.peek(1);
      } finally {
        await chunks.return();
      }
      if (last.end >= end) return;
    }
  }

  async #holds(partial: PartialCopy, { start, end, sha256 }: Piece): Promise<boolean> {
    this.#options.signal.throwIfAborted();
    if (end > partial.size) return false;
    return (await digestOf(new Uint8Array(await partial.slice(start, end).arrayBuffer()))) === sha256;
  }

  /** Exactly the bytes from `start` up to `end`, over as many requests as that takes. */
  async *#fetched(info: ManifestDocument["info"], start: number, end: number): Chunks {
    const { version, size, contentEncoding } = info;
    // Without `raw`, fetch would undo the object's Content-Encoding.
    const target = targetOf(OBJECTS, this.#name, { version, raw: contentEncoding && "true" });
    const retry = new Retry(this.#http, this.#options);
    for (let offset = start; offset < end; ) {
      const hangUp = new AbortController();
      const signal = AbortSignal.any([this.#options.signal, hangUp.signal]);
      const promptly = <T>(waiting: Promise<T>): Promise<T> => {
        const silent = (): void => hangUp.abort(new DifsError("unavailable", "The download went silent."));
        const timer = setTimeout(silent, LIMITS.stallMs);
        return waiting.finally(() => clearTimeout(timer));
      };
      try {
        const range = end - offset < size ? `${offset}-${end - 1}` : undefined;
        const call = { headers: { Range: range && `bytes=${range}` }, signal };
        const { headers, body } = await promptly(this.#http.send("GET", target, call));
        const expected = range ? `bytes ${range}/${size}` : null;
        if (!body || headers.get("Difs-Version") !== String(version) || headers.get("Content-Range") !== expected)
          throw corrupt("the answer is not the version or the range that was asked for");
        yield EMPTY;
        for (const reader = body.getReader(); ; ) {
          const { done, value } = await promptly(reader.read()).catch((error: unknown) => {
            throw networkFailure("The download broke off", error, signal);
          });
          if (done) break;
          if (offset + value.length > end) throw corrupt("the answer is longer than the manifest says");
          offset += value.length;
          retry.progressed();
          yield value;
        }
        if (offset < end) throw new DifsError("unavailable", `The download broke off after ${offset} bytes.`);
      } catch (error) {
        await retry.after(error);
      } finally {
        hangUp.abort();
      }
    }
  }
}

export function getObject(http: Http, name: ObjectName, options: GetOptions): Promise<Download> {
  return new Get(http, name, options).open();
}
