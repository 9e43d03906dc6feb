/** The JSON documents of the public API. NDN answers carry the same ones. */
import type { ErrorCode } from "./errors.ts";
import type { PacketSet } from "./packets/set.ts";
import type { Settings } from "./settings.ts";

export interface Named {
  /** The readable path, which two objects can share. */
  name: string;
  /** The exact NDN URI. */
  ndn: string;
}

export interface PutResult extends Named {
  version: number;
  glsn: number;
  size: number;
  /** How many agents had the whole write when it was acknowledged. */
  copies: number;
}

export interface DeleteResult extends Named {
  glsn: number;
}

export interface SegmentSpan {
  start: number;
  /** Inclusive. */
  end: number;
}

/** An agent that can be read from directly. */
export interface Holder {
  /** As in `storages`. */
  name: string;
  url: string;
  /** Its P-256 point, uncompressed, in base64url. */
  key: string;
}

export interface ManifestDocument {
  info: Named & {
    /** SHA-256 of the name's TLV. */
    hash: string;
    version: number;
    size: number;
    segmentSize: number;
    contentType: string;
    contentDisposition?: string;
    contentEncoding?: string;
    contentLanguage?: string;
    metadata?: Record<string, string>;
    sha256?: string;
    createdAt: number;
    glsn: number;
    extentCount: number;
    contentHash: string;
    /** Only for a producer's packets. */
    packets?: PacketSet & { complete: boolean };
    /** This manifest's own hash. */
    manifest: string;
    parent: string | null;
    root: string;
  };
  extents: { id: string; segment: SegmentSpan; size: number; sha256: string; content?: number }[];
  storages: { name: string; segment: SegmentSpan }[];
  /** Those of `storages` that are up and listen, if there are any. Only for a token that covers the name. */
  holders?: Holder[];
  cursor: string | null;
  /** Only from an agent that is without the edge: it may be stale, holds as of this GLSN, and shows no holders. */
  staleAsOf?: number;
}

/** One page of a range's objects, in order of hash. `start`, `end` and `next` are 8 hex digits. */
export interface ManifestListDocument {
  range: string;
  start: string;
  end: string;
  glsn: number;
  /** `hash` is the manifest's `info.hash`. */
  manifests: (Named & { hash: string; version: number; size: number; glsn: number })[];
  /** The start of the following page. */
  next: string | null;
}

/** What one agent holds of one version, within one page of its manifest. */
export interface HoldingsDocument extends Named {
  agent: string;
  version: number;
  segments: SegmentSpan[];
  cursor: string | null;
}

export interface VersionsDocument extends Named {
  /** Newest first. */
  versions: {
    version: number;
    size: number;
    glsn: number;
    createdAt: number;
    manifest: string;
    parent: string | null;
    root: string;
  }[];
  cursor: string | null;
}

export interface ListedObject extends Named {
  size: number;
  version: number;
  glsn: number;
  createdAt: number;
}

export interface ListingDocument {
  glsn: number;
  objects: ListedObject[];
  prefixes: string[];
  cursor: string | null;
}

export interface LogEntry extends Named {
  glsn: number;
  op: "put" | "delete";
  /** Null where a delete took every version. */
  version: number | null;
  at: number;
}

export interface LogDocument {
  generation: number;
  highest: number;
  /** Entries up to this GLSN are gone. */
  trimmed: number;
  entries: LogEntry[];
  /** The `from` of the following page. */
  next: number;
}

export interface KeyspaceDocument {
  version: number;
  keyspace: { range: string; stream: string; start: string; end: string; mirrors: string[] }[];
}

export interface AgentStatus {
  name: string;
  state: "up" | "down" | "draining";
  /** When it last connected or went down. */
  since: number;
  zone: string;
  /** Where it listens for peers and clients, if it does. */
  url: string | null;
  /** The id of its credential, by which that can be revoked. */
  credential: string | null;
  full: boolean;
  draining: boolean;
  /** Nothing depends on it any more. */
  drained: boolean;
  /** The copies that it is on record for. */
  extents: number;
  bytes: number;
  /** The ranges that it mirrors. */
  mirrors: string[];
  /** These come from the agent, and are null when it does not answer. */
  pid: number | null;
  version: string | null;
  /** The id of the cluster key that its credential is from. It lags only while the secret is being rotated. */
  cluster: string | null;
  /** Bytes. `free` is what the agent will still take. */
  disk: { capacity: number; used: number; free: number } | null;
  memory: { rss: number; total: number; free: number } | null;
  /** Since it started. */
  traffic: { bytesStored: number; bytesRead: number } | null;
}

export interface AgentDetails extends AgentStatus {
  /** Manifests in the streams that it mirrors, and extent files on its disk. */
  manifests: number | null;
  files: number | null;
  startedAt: number | null;
}

export interface LostObject extends Named {
  version: number;
  /** How many of its extents have no good copy. */
  extents: number;
}

export interface StatusDocument {
  cluster: string;
  /** `empty` until an agent has joined. */
  state: "ready" | "empty" | "recovery-needed" | "recovering";
  /** Why the state is not `ready`. */
  detail?: string;
  generation: number;
  highestGlsn: number;
  trimmedGlsn: number;
  keyspaceVersion: number;
  /** Extents on record, and the bytes of one copy of each. */
  extents: number;
  bytes: number;
  /** Extents with fewer than `copies` copies on agents that are up. */
  underReplicated: number;
  /** Those of them whose holders are all down. */
  unavailable: number;
  /** Extents with no good copy on any member. */
  lost: number;
  lostObjects: LostObject[];
  /** `pending` extents can be copied or dropped now. */
  repair: { pending: number; copiedBytes: number; badCopies: number };
  /** Counts are of copies, in the present or last scrub. `skipped` ones were on agents that were down. */
  scrub: { running: boolean; lastAt: number | null; checked: number; bad: number; skipped: number };
  move: { kind: "split" | "merge"; to: string; start: string; end: string; published: boolean } | null;
  /** Agents that were absent at recovery. No orphan is reclaimed until they return or are forgotten. */
  awaited: string[];
  settings: Settings;
  ranges: { range: string; rows: number; extents: number; bytes: number; epoch: number; mirrors: string[] }[];
  agents: AgentStatus[];
}

export interface MoveResult {
  kind: "split" | "merge";
  range: string;
  /** The version when the move was accepted. */
  keyspaceVersion: number;
}

export interface HealthDocument {
  status: "ok";
  cluster: string;
  /** The cluster's P-256 point, uncompressed, in base64url. */
  publicKey: string;
  /** While the secret is being rotated: the previous key's word for this one. */
  handover?: string;
}

export interface TrimResult {
  trimmed: number;
}

export interface RecoveryDocument {
  /** While it is `recovering`, ask again. */
  state: "recovered" | "recovering" | "not-needed";
  generation: number;
  highestGlsn: number;
  ranges: number;
  objects: number;
  versions: number;
  /** Changes that got a new GLSN, because no mirror had been told their first. */
  renumbered: number;
  extents: number;
  /** Extents that no present agent holds. */
  lost: number;
  present: string[];
  absent: string[];
  /** What a forced recovery could not rule out. */
  risks: string[];
}

/** What a token allows. Only a `user` token has a prefix and rights. */
export interface TokenScope {
  id: string;
  kind: "user" | "admin" | "join" | "share" | "agent";
  prefix?: string;
  ndn?: string;
  rights?: ("read" | "write")[];
  expiresAt: number | null;
}

export interface TokenInfo extends TokenScope {
  label: string;
  createdAt: number;
}

export interface NewToken extends TokenInfo {
  /** Shown only this once. */
  token: string;
}

export interface ShareLink extends Named {
  id: string;
  /** Null follows the current version. */
  version: number | null;
  expiresAt: number;
  token: string;
  url: string;
}

export interface PublicPrefixes {
  prefixes: { prefix: string; ndn: string }[];
}

/** A key that may sign NDN commands for the names under a prefix. */
export interface TrustInfo {
  /** The NDN URI of the key's name. */
  key: string;
  prefix: string;
  ndn: string;
  /** The certificate's validity. */
  notBefore: number;
  notAfter: number;
}

export interface TrustList {
  keys: TrustInfo[];
}

/** The status of an NDN command. `name` and `ndn` are its first object's, and are left out if the packet has no room. */
export interface CommandDocument extends Partial<Named> {
  command: "insert" | "delete";
  /** Tells this run from earlier and later ones for the same name. */
  run: string;
  /** `done` means committed. Only `running` ever changes. */
  state: "running" | "done" | "failed";
  /** As in repo-ng: 300 running, 200 done, 400 and up failed. */
  status: number;
  /** Packets pulled or deleted so far, and the content bytes pulled. */
  packets: number;
  bytes: number;
  /** What was committed. Null until then, and for a delete of nothing. */
  result: { version: number | null; glsn: number; size: number; copies: number } | null;
  error: { code: ErrorCode; detail: string } | null;
}

export interface UploadInfo extends Named {
  id: string;
  /** Every part but the last has exactly this many bytes. */
  partSize: number;
  createdAt: number;
  /** Each part that arrives moves this on. */
  expiresAt: number;
}

export interface PartInfo {
  number: number;
  size: number;
  /** In hex, if the part was sent with a SHA-256 in Content-Digest. */
  sha256: string | null;
}

export interface UploadDocument extends UploadInfo {
  complete: boolean;
  parts: PartInfo[];
  cursor: string | null;
}

export interface UploadList {
  uploads: UploadInfo[];
  cursor: string | null;
}

/** One agent's gossip table, itself included. Figures are null for a peer that it has heard nothing of. */
export interface PeersDocument {
  name: string;
  peers: {
    name: string;
    state: "alive" | "suspect" | "down" | "left";
    url: string | null;
    /** The hash ranges that it mirrors. */
    ranges: { start: string; end: string }[];
    extents: number | null;
    bytes: number | null;
  }[];
}
