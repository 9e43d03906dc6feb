/** A stream is a Range's whole durable state, as rows in order. Everything else that a Range stores is derived from them. */

import { decode, encode } from "cborg";
import type { CommandRecord } from "../api/range.ts";
import type { ErrorCode } from "../errors.ts";
import type { Attributes, Extent, Manifest } from "../manifest.ts";
import type { PacketSet } from "../packets/set.ts";

/** The request that a row answers. */
export interface Keyed {
  key: string;
  fingerprint: string;
  /** By the sender's clock, which is the one that a late copy of the request carries. */
  startedAt: number;
}

/** What a client chose when it began an upload in parts. A long PUT stages its extents without this. */
export interface Resumable {
  partSize: number;
  attributes: Attributes;
}

export interface Bodies {
  /**
   * `extents` is null if they are in `part` rows. `copies` is the fewest that any of them had.
   * A put that adds packets to a version keeps its layout, and `staged` is the one that the new extents came under.
   */
  put: Keyed & { manifest: Manifest; extents: Extent[] | null; copies: number; staged?: string };
  /** A null `version` deletes all. */
  delete: Keyed & { version: number | null };
  /** A request that was turned down. Recording it means that no late retry can succeed after the caller was told no. */
  refusal: Keyed & { code: ErrorCode; detail: string };
  /** Begins a layout whose extents come in parts. */
  open: { layout: string; expiresAt: number; startedAt: number; upload: Resumable | null };
  part: {
    layout: string;
    index: number;
    extents: Extent[];
    startedAt: number;
    expiresAt: number;
    sha256: string | null;
  };
  /** Gives up a layout that no put has used. */
  close: { layout: string };
  /** Keeps a version number taken after its version has been pruned. */
  tombstone: { version: number; packets?: PacketSet };
  /** The start or the end of an NDN command. The row's name is the command's id. */
  command: { record: CommandRecord };
  /** Removes earlier rows, on mirrors too. */
  prune: { llsns: number[] };
}

export type RowKind = keyof Bodies;

/** Immutable, but for the `glsn` that a cut gives to an entry. */
export interface Row {
  llsn: number;
  kind: RowKind;
  /** The name and its hash. A `prune` row has an empty name and -1. */
  name: Uint8Array;
  hash: number;
  at: number;
  glsn: number | null;
  body: Uint8Array;
}

/** A row's kind with its decoded body. */
export type Content = { [K in RowKind]: { kind: K } & Bodies[K] }[RowKind];

export type Entry = Extract<Content, { kind: "put" | "delete" }>;

/** Entries are the rows that are changes, and get GLSNs. */
export function isEntry(content: Content): content is Entry {
  return content.kind === "put" || content.kind === "delete";
}

export function encodeBody({ kind: _, ...body }: Content): Uint8Array {
  return encode(body);
}

export function contentOf<K extends RowKind = RowKind>({
  kind,
  body,
}: Pick<Row, "kind" | "body">): Extract<Content, { kind: K }> {
  return { kind, ...decode(body) };
}
