import { Segment, Version } from "@ndn/naming-convention2";
import { Data, TT } from "@ndn/packet";
import { type Encodable, Encoder, NNI } from "@ndn/tlv";
import { segmentCount } from "../manifest.ts";
import { METADATA_KEYWORD } from "./conventions.ts";
import type { Publication } from "./publication.ts";
import type { DataSigner } from "./signer.ts";

/** The NDN file server's fields. */
const FileTT = {
  SegmentSize: 0xf500,
  Size: 0xf502,
  Mode: 0xf504,
  Btime: 0xf508,
  Ctime: 0xf50a,
  Mtime: 0xf50c,
} as const;
const READ_ONLY_FILE = 0o100444;
/** Just enough to satisfy MustBeFresh, so that no cache on the way hides a new version. */
const FRESHNESS_MS = 1;

/** The RDR packet that points at `publication`. It has the same version, so its name always means the same bytes. */
export async function metadataPacket(publication: Publication, signer: DataSigner): Promise<Uint8Array> {
  const { name, size, segmentSize, createdAt } = publication;
  const version = Version.create(publication.version);
  const time = (type: number): Encodable => createdAt !== undefined && [type, NNI(BigInt(createdAt) * 1_000_000n)];
  const data = new Data(name.append(METADATA_KEYWORD, version, Segment.create(0)), Data.FinalBlock);
  data.freshnessPeriod = FRESHNESS_MS;
  data.content = Encoder.encode([
    name.append(version),
    [TT.FinalBlock, Segment.create(segmentCount(publication) - 1)],
    [FileTT.SegmentSize, NNI(segmentSize)],
    [FileTT.Size, NNI(size)],
    [FileTT.Mode, NNI(READ_ONLY_FILE)],
    time(FileTT.Btime),
    time(FileTT.Ctime),
    time(FileTT.Mtime),
  ]);
  await signer.sign(data);
  return Encoder.encode(data);
}
