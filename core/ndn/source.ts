import type { Name } from "@ndn/packet";
import type { MapView } from "../cluster.ts";
import type { ManifestDocument } from "../documents.ts";
import type { Manifest } from "../manifest.ts";

/** One version of an object, open for reading. */
export interface SourceObject {
  readonly manifest: Pick<Manifest, "version" | "size" | "segmentSize" | "createdAt">;
  /** Bytes `start` up to `end` (exclusive), all of them or an error. */
  read(start: number, end: number): AsyncIterable<Uint8Array>;
}

/** Where NDN reads come from. A source checks no rights, and says `not-found` only when it is sure. */
export interface ObjectSource {
  /** The cluster map, if one can be used without waiting. */
  viewNow(): MapView | undefined;
  /** The map of a cluster that is serving. */
  view(): Promise<MapView>;
  /** A null `version` is the current one. */
  open(name: Name, version: number | null): Promise<SourceObject>;
  manifest(name: Name, version: number | null, cursor?: string): Promise<ManifestDocument>;
}
