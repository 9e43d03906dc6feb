/** The calls that cross a link. A field named `payload` travels as raw bytes. */
import type { AgentDetails } from "../documents.ts";
import type { Span } from "../keyspace.ts";
import type { Row } from "../stream/rows.ts";
import type { Connection, RecordBundle } from "./manager.ts";

/** Names an extent's file on an agent. `hash` is that of its object's name. */
export interface CopyRef {
  hash: number;
  id: string;
  size: number;
}

export interface CheckedCopy extends CopyRef {
  sha256: string;
}

/**
 * A moment in one run of an agent. A drop names the copies as they were at that moment:
 * one that has been stored or verified since is left alone, so a late order is harmless.
 */
export interface Ticket {
  run: string;
  clock: number;
}

/** Which cluster record an order was given under. */
export interface RecordStamp {
  lineage: string;
  version: number;
}

export interface DropOrder {
  record: RecordStamp;
  keyspaceVersion: number;
  ticket: Ticket;
  copies: CopyRef[];
}

export interface WipeOrder {
  record: RecordStamp;
  /** After this time, every Range said that it counted no copy on the agent. */
  unusedAt: number;
}

/** What a mirror holds of a stream: every row up to `head`, except those in `gap`. This is its report. */
export interface MirrorState {
  epoch: number;
  head: number;
  /** The checksum of row `head`, if the mirror was sent that row. */
  tip: number | null;
  gap: { after: number; through: number } | null;
  /** Every entry up to here is committed, and has its GLSN on this mirror. */
  stamped: number;
  /** The highest GLSN that the Range had heard of. */
  highest: number;
}

/** All the rows of a stream whose LLSN is above `after` and at most `through`. */
export interface RowBatch {
  after: number;
  through: number;
  rows: Row[];
}

/** With none of its optional parts, an append only asks for a report. */
export interface Append {
  stream: string;
  epoch: number;
  record: RecordStamp;
  highest: number;
  /** Moves the head forward, leaving a gap to fill. With `refill`, the gap takes in all that the mirror had. */
  skip?: { to: number; refill: boolean };
  next?: RowBatch;
  fill?: RowBatch;
  stamps?: { after: number; through: number; glsns: [llsn: number, glsn: number][] };
}

export interface AgentInfo {
  pid: number;
  version: string;
  cluster: string;
  disk: { capacity: number; used: number; free: number };
  memory: { rss: number; total: number; free: number };
  /** Since the agent started. */
  bytesStored: number;
  bytesRead: number;
}

export interface AgentApi {
  /** Answers once the bytes are checked and on disk. */
  store(request: { copy: CheckedCopy; payload: Uint8Array }): void;
  read(request: { copy: CheckedCopy; offset: number; length: number }): { payload: Uint8Array };
  /** As `store`, with the bytes fetched straight from one of `sources`. */
  pull(request: { record: RecordStamp; copy: CheckedCopy; sources: string[] }): void;
  /** Reads the whole copy. Fails with `copy-missing` or `copy-corrupt`. */
  verify(copy: CheckedCopy): void;
  /** Copies in order of hash and id. */
  inventory(request: { span: Span; after: CopyRef | null; limit: number }): CopyRef[];
  ticket(): Ticket;
  /** Returns the ids of the copies that it kept. */
  drop(order: DropOrder): string[];

  /** `payload` is `next`, packed, or with `filling` it is `fill`. */
  append(request: Omit<Append, "next" | "fill"> & { payload?: Uint8Array; filling?: true }): MirrorState;
  rows(request: { stream: string; after: number; through: number }): RowBatch;
  /** Checks a mirror's rows, opens a gap over the damaged ones, and returns their number. */
  audit(request: { stream: string }): number;
  /** What recovery needs to know. */
  survey(): { record: string | null; streams: Record<string, MirrorState> };
  keyspaces(request: { after: number }): RecordBundle["keyspaces"];
  /** Answers once the agent has fetched and stored that record, or a later one. */
  learn(record: RecordStamp): void;

  info(): AgentInfo;
  /** Figures that take longer to find. */
  census(): { manifests: number; files: number; startedAt: number };
  stop(): void;
  /** Deletes all that the agent holds, and stops it. */
  wipe(order: WipeOrder): void;
}

export const RANGE_READS = [
  "find",
  "findUnversioned",
  "extents",
  "versions",
  "list",
  "children",
  "byHash",
  "log",
  "suspect",
] as const;
export type RangeRead = (typeof RANGE_READS)[number];

/** What a listening agent needs in order to be believed, and to check tokens. Bytes are in base64url. */
export interface Papers {
  /** The id of the key that issued them, and the prefix that they are named under. */
  cluster: string;
  prefix: string;
  /** The cluster's certificate, and the agent's. */
  anchor: string;
  certificate: string;
  /** The public keys whose tokens count: two while the secret is being rotated. */
  tokenKeys: string[];
}

/** What an agent may ask of its Link. */
export interface EdgeApi {
  hello(request: Omit<Connection, "name" | "credential">): RecordBundle | null;
  record(request: { keyspacesAfter: number }): RecordBundle;
  space(request: { full: boolean }): void;
  papers(): Papers;

  /** An agent that listens reads through these, on behalf of its clients. None of them changes anything. */
  manager(call: { method: "head" | "watch" | "keyspace"; request: unknown }): unknown;
  range(call: { stream: string; method: RangeRead; request: unknown }): unknown;
  details(call: { agent: string }): AgentDetails;
  read(call: { agent: string; request: Parameters<AgentApi["read"]>[0] }): { payload: Uint8Array };
}
