/** Reads over HTTP, resuming after breaks. */
import { EMPTY } from "../core/bytes.ts";
import type { ManifestDocument } from "../core/documents.ts";
import { DifsError } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";
import { ByteReader } from "./byte-reader.ts";
import { type Carrier, type Chunks, download, type ReadOptions } from "./download.ts";
import { type Http, networkFailure } from "./http.ts";
import { MANIFESTS, OBJECTS, type ObjectName, targetOf } from "./names.ts";
import type { Download, GetOptions } from "./objects.ts";
import { Retry, retrying } from "./retry.ts";
import { checkPiece, corrupt, type Info, isVerifiable, type Piece } from "./verify.ts";

class HttpCarrier implements Carrier {
  readonly #http: Http;
  readonly #name: ObjectName;
  readonly #options: ReadOptions;

  constructor(http: Http, name: ObjectName, options: ReadOptions) {
    this.#http = http;
    this.#name = name;
    this.#options = options;
  }

  async manifest(version: number | undefined, cursor?: string): Promise<ManifestDocument> {
    const { signal } = this.#options;
    const target = targetOf(MANIFESTS, this.#name, { version, cursor });
    const page = await retrying(this.#http, this.#options, () =>
      this.#http.json<ManifestDocument | null>("GET", target, { signal }),
    );
    if (page?.info && Array.isArray(page.extents)) return page;
    throw new DifsError("unavailable", `The answer from ${this.#http.base} is not a DIFS manifest.`);
  }

  unchecked(info: Info, start: number, end: number): Chunks | undefined {
    const { verify = true } = this.#options;
    return verify && isVerifiable(info) ? undefined : this.#fetched(info, start, end);
  }

  async *checked(info: Info, pieces: Piece[]): Chunks {
    const chunks = this.#fetched(info, (pieces[0] as Piece).start, (pieces.at(-1) as Piece).end);
    try {
      await chunks.next();
      yield EMPTY;
      const reader = new ByteReader(() => chunks.next());
      for (const piece of pieces) {
        const bytes = await reader.fill(new Uint8Array(piece.end - piece.start));
        await checkPiece(piece, bytes);
        yield bytes;
      }
      // Reading to the end frees the connection for the next request.
      await reader.peek(1);
    } finally {
      await chunks.return();
    }
  }

  /** Exactly the bytes from `start` up to `end`, over as many requests as that takes. */
  async *#fetched(info: Info, start: number, end: number): Chunks {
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
  return download(name, options, (options) => new HttpCarrier(http, name, options));
}
