/** The JSON documents of the public API. NDN answers carry the same ones. */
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
    /** This manifest's own hash. */
    manifest: string;
    parent: string | null;
    root: string;
  };
  extents: { id: string; segment: SegmentSpan; size: number; sha256: string }[];
  storages: { name: string; segment: SegmentSpan }[];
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
  zone: string;
  /** Bytes. `free` is what the agent will still take. Null for an agent that has never reported. */
  disk: { capacity: number; used: number; free: number } | null;
  memory: { rss: number; total: number; free: number } | null;
}

export interface StatusDocument {
  cluster: string;
  /** `empty` until an agent has joined. */
  state: "ready" | "empty" | "recovery-needed" | "recovering";
  /** Why the state is not `ready`. */
  detail?: string;
  generation: number;
  highestGlsn: number;
  keyspaceVersion: number;
  /** Extents with fewer than `copies` copies on agents that are up, and extents with no good copy. */
  underReplicated: number;
  lost: number;
  settings: Settings;
  agents: AgentStatus[];
}

export interface HealthDocument {
  status: "ok";
  cluster: string;
  /** The cluster's P-256 point, uncompressed, in base64url. */
  publicKey: string;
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
