import type { Name } from "@ndn/packet";
import type { Access } from "../auth/access.ts";
import type { MapView } from "../cluster.ts";
import type { Streams } from "./read-ahead.ts";

/** Who is asking, as of one Interest. */
export interface Consumer {
  readonly access: Access;
  readonly view: MapView;
  readonly streams: Streams;
}

/** One version of something that is read as segments: a stored object or a JSON document. */
export interface Publication {
  /** Without the version. */
  readonly name: Name;
  readonly version: number;
  readonly size: number;
  readonly segmentSize: number;
  readonly createdAt?: number;
  /** The Data packet of a segment that exists. */
  segment(segment: number, consumer: Consumer): Promise<Uint8Array>;
}

/** The publications under one prefix. A catalog checks the consumer's rights before it looks anything up. */
export interface Catalog {
  /** Reflects every change that was acknowledged before the call. */
  current(name: Name, consumer: Consumer): Promise<Publication>;
  /** May go on giving a deleted version for `versionTrustMs`. */
  at(name: Name, version: number, consumer: Consumer): Promise<Publication>;
}
