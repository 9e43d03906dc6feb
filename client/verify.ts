/** Checks a manifest against its own hashes (docs/formats.md), and gives the digests that the content must have. */
import type { ManifestDocument } from "../core/documents.ts";
import { DifsError } from "../core/errors.ts";
import { type Attributes, ExtentListHasher, manifestHash } from "../core/manifest.ts";
import { pagesFrom } from "./listing.ts";
import { canonical } from "./names.ts";

type Info = ManifestDocument["info"];

/** Bytes `start` up to `end` of the content. */
export interface Piece {
  start: number;
  end: number;
  sha256: string;
}

export function corrupt(what: string): DifsError {
  return new DifsError("digest-mismatch", `The download failed its check: ${what}.`);
}

/** The extents of a producer's packets hold the packets, so their hashes say nothing of the content alone. */
export function isVerifiable(info: Info): boolean {
  return !(info as { packets?: unknown }).packets;
}

export function attributesOf(info: Info): Attributes {
  const { contentType, contentDisposition, contentEncoding, contentLanguage, metadata, sha256 } = info;
  const optional = Object.entries({ contentDisposition, contentEncoding, contentLanguage, metadata, sha256 });
  return { contentType, ...Object.fromEntries(optional.filter(([, value]) => value !== undefined)) };
}

/** One array a page, in order. The list's hash is checked before the last page is given. */
export async function* piecesOf(
  first: ManifestDocument,
  read: (cursor: string) => Promise<ManifestDocument>,
): AsyncGenerator<Piece[], void> {
  const { info } = first;
  const root = info.parent === null ? null : info.root;
  const hash = manifestHash({ ...info, name: canonical(info).value, attributes: attributesOf(info), root });
  if (hash !== info.manifest) throw corrupt("the manifest does not match its hash");
  if (info.extentCount === 0) return yield [{ start: 0, end: info.size, sha256: info.contentHash }];

  const list = new ExtentListHasher();
  let offset = 0;
  for await (const { extents, cursor } of pagesFrom(first, read)) {
    const pieces = extents.map(({ id, segment, size, sha256 }) => {
      list.add({ id, first: segment.start, segments: segment.end - segment.start + 1, size, sha256 });
      offset += size;
      return { start: offset - size, end: offset, sha256 };
    });
    const whole = cursor === null ? offset === info.size && list.digest() === info.contentHash : offset < info.size;
    if (!whole || pieces.length === 0) throw corrupt("the list of extents does not match the manifest");
    yield pieces;
  }
}
