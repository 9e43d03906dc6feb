/** One name can be read in several ways, because an object's own name may end in a version, a segment or a keyword. */
import type { Name } from "@ndn/packet";
import { DifsError, hasCode } from "../errors.ts";
import type { Query } from "./conventions.ts";
import type { MetadataPackets } from "./metadata.ts";
import type { Catalog, Consumer, Reading, Segmented } from "./publication.ts";

export const NO_SUCH_PACKET = "No packet has exactly this name. Set CanBePrefix, or ask for NAME/v=V/seg=S.";

/** The first reading that has a packet. If none has, the likeliest one's failure is the answer. */
export async function firstAnswer(readings: readonly Reading[]): Promise<Uint8Array> {
  let failure: DifsError | undefined;
  for (const reading of readings) {
    try {
      return await reading();
    } catch (error) {
      if (!hasCode(error, "not-found", "bad-name", "unauthorized", "forbidden")) throw error;
      failure ??= error;
    }
  }
  throw failure ?? new DifsError("not-found", NO_SUCH_PACKET);
}

export function publicationFor(
  catalog: Catalog,
  name: Name,
  version: number | null,
  consumer: Consumer,
): Promise<Segmented> {
  return version === null ? catalog.current(name, consumer) : catalog.at(name, version, consumer);
}

export function catalogReading(
  catalog: Catalog,
  metadata: MetadataPackets,
  { name, version, part }: Query,
  consumer: Consumer,
): Reading {
  return async () => {
    const publication = await publicationFor(catalog, name, version, consumer);
    return part === "metadata"
      ? metadata.packet(name, publication, version, consumer)
      : publication.segment(part, consumer);
  };
}

export function noSuchName(): DifsError {
  return new DifsError("not-found", "The cluster publishes nothing under this name.");
}
