/** The shapes of the public documents. Nothing is parsed with these: they exist to be described. */
import * as z from "zod/mini";
import type * as doc from "../../core/documents.ts";
import { ERROR_CODES, type Problem } from "../../core/errors.ts";
import type { Settings } from "../../core/settings.ts";

interface Documents {
  AgentCredential: { name: string; credential: string };
  AgentDetails: doc.AgentDetails;
  AgentForgotten: { name: string; forgotten: true };
  AgentStatus: doc.AgentStatus;
  AgentWiped: { name: string; wiped: true };
  DeleteResult: doc.DeleteResult;
  Health: doc.HealthDocument;
  Keyspace: doc.KeyspaceDocument;
  Listing: doc.ListingDocument;
  Log: doc.LogDocument;
  Manifest: doc.ManifestDocument;
  MoveResult: doc.MoveResult;
  NewToken: doc.NewToken;
  Part: doc.PartInfo;
  Problem: Omit<Problem, "code"> & { code: string };
  PublicPrefixes: doc.PublicPrefixes;
  PutResult: doc.PutResult;
  Recovery: doc.RecoveryDocument;
  ScrubStarted: { startedAt: number };
  Settings: Settings;
  ShareLink: doc.ShareLink;
  Status: doc.StatusDocument;
  TokenList: { tokens: doc.TokenInfo[] };
  TokenRevoked: { id: string; revoked: true };
  TokenScope: doc.TokenScope;
  TrimResult: doc.TrimResult;
  TrustList: doc.TrustList;
  Upload: doc.UploadDocument;
  UploadAborted: { aborted: true };
  UploadInfo: doc.UploadInfo;
  UploadList: doc.UploadList;
  Versions: doc.VersionsDocument;
}

export type DocumentName = keyof Documents;

/** Assignability overlooks an optional field that only one side has. This does not. */
type Fields<T> = T extends object ? { [K in keyof T]-?: Fields<T[K]> } : T;
type Same<A, B> = [A, B, Fields<A>, Fields<B>] extends [B, A, Fields<B>, Fields<A>] ? unknown : never;

/** Compiles only if each schema has exactly the fields and types of its document. */
function exactly<S extends Record<DocumentName, z.ZodMiniType>>(
  schemas: S & { [K in DocumentName]: Same<z.infer<S[K]>, Documents[K]> },
): S {
  return schemas;
}

export function documentSchemas(): Record<DocumentName, z.ZodMiniType> {
  const { object, array, nullable, optional } = z;
  const about = <T extends z.ZodMiniType>(schema: T, description: string): T => schema.check(z.describe(description));
  const text = z.string();
  const texts = array(text);
  const int = z.int();
  const flag = z.boolean();
  const done = z.literal(true);
  const time = about(int, "Milliseconds since 1970.");
  const cursor = about(nullable(text), "Send it as ?cursor= for the next page. Null on the last.");
  const named = {
    name: about(text, "The readable path, which two objects can share."),
    ndn: about(text, "The exact NDN URI."),
  };
  const segment = about(object({ start: int, end: int }), "Segment numbers, both inclusive.");
  const lineage = { manifest: text, parent: nullable(text), root: text };
  const moveKind = z.enum(["split", "merge"]);

  const Settings = about(
    object({
      copies: int,
      minCopies: int,
      repairAfter: int,
      retention: int,
      offlineReads: int,
      repairRate: int,
      scrubEvery: int,
      splitAt: int,
      uploadExpiry: int,
      prefix: text,
    }),
    "Times are in milliseconds, and repairRate in bytes a second.",
  );
  const AgentStatus = object({
    name: text,
    state: z.enum(["up", "down", "draining"]),
    since: time,
    zone: text,
    url: about(nullable(text), "Where it listens for peers and clients, if it does."),
    credential: about(nullable(text), "The id of its credential, by which that can be revoked."),
    full: flag,
    draining: flag,
    drained: flag,
    extents: int,
    bytes: int,
    mirrors: texts,
    pid: nullable(int),
    version: nullable(text),
    cluster: nullable(text),
    disk: nullable(object({ capacity: int, used: int, free: int })),
    memory: nullable(object({ rss: int, total: int, free: int })),
    traffic: nullable(object({ bytesStored: int, bytesRead: int })),
  });
  const TokenScope = object({
    id: text,
    kind: z.enum(["user", "admin", "join", "share", "agent"]),
    prefix: optional(text),
    ndn: optional(text),
    rights: optional(array(z.enum(["read", "write"]))),
    expiresAt: nullable(time),
  });
  const tokenInfo = { ...TokenScope.shape, label: text, createdAt: time };
  const UploadInfo = object({
    ...named,
    id: text,
    partSize: about(int, "Every part but the last has exactly this many bytes."),
    createdAt: time,
    expiresAt: time,
  });
  const Part = object({
    number: int,
    size: int,
    sha256: about(nullable(text), "In hex, if the part was sent with a SHA-256 in Content-Digest."),
  });

  return exactly({
    AgentCredential: object({ name: text, credential: text }),
    AgentDetails: object({
      ...AgentStatus.shape,
      manifests: nullable(int),
      files: nullable(int),
      startedAt: nullable(time),
    }),
    AgentForgotten: object({ name: text, forgotten: done }),
    AgentStatus,
    AgentWiped: object({ name: text, wiped: done }),
    DeleteResult: object({ ...named, glsn: int }),
    Health: object({
      status: z.literal("ok"),
      cluster: text,
      publicKey: about(text, "The cluster's P-256 point, uncompressed, in base64url."),
      handover: optional(text),
    }),
    Keyspace: object({
      version: int,
      keyspace: array(object({ range: text, stream: text, start: text, end: text, mirrors: texts })),
    }),
    Listing: object({
      glsn: int,
      objects: array(object({ ...named, size: int, version: int, glsn: int, createdAt: time })),
      prefixes: texts,
      cursor,
    }),
    Log: object({
      generation: int,
      highest: int,
      trimmed: about(int, "Entries up to this GLSN are gone."),
      entries: array(
        object({
          ...named,
          glsn: int,
          op: z.enum(["put", "delete"]),
          version: about(nullable(int), "Null where a delete took every version."),
          at: time,
        }),
      ),
      next: about(int, "The from of the following page."),
    }),
    Manifest: object({
      info: object({
        ...named,
        hash: about(text, "SHA-256 of the name's TLV."),
        version: int,
        size: int,
        segmentSize: int,
        contentType: text,
        contentDisposition: optional(text),
        contentEncoding: optional(text),
        contentLanguage: optional(text),
        metadata: optional(z.record(text, text)),
        sha256: optional(text),
        createdAt: time,
        glsn: int,
        extentCount: int,
        contentHash: text,
        packets: optional(
          about(
            object({
              style: z.enum(["segment", "marker", "single"]),
              versioned: z.boolean(),
              final: z.nullable(int),
              runs: array(z.tuple([int, int])),
              digest: text,
              complete: z.boolean(),
            }),
            "Only for a producer's packets.",
          ),
        ),
        ...lineage,
      }),
      extents: array(object({ id: text, segment, size: int, sha256: text, content: optional(int) })),
      storages: array(object({ name: text, segment })),
      staleAsOf: optional(int),
      holders: optional(
        about(
          array(object({ name: text, url: text, key: about(text, "Its P-256 point, uncompressed, in base64url.") })),
          "Those of storages that are up and listen, if there are any. Only for a token that covers the name.",
        ),
      ),
      cursor,
    }),
    MoveResult: object({
      kind: moveKind,
      range: text,
      keyspaceVersion: about(int, "The move is done when the keyspace's version has passed this."),
    }),
    NewToken: object({ ...tokenInfo, token: about(text, "Shown only this once.") }),
    Part,
    Problem: object({
      type: text,
      title: text,
      status: int,
      code: about(text, `A later release may add to these: ${ERROR_CODES.join(", ")}.`),
      detail: text,
    }),
    PublicPrefixes: object({ prefixes: array(object({ prefix: text, ndn: text })) }),
    TrustList: object({ keys: array(object({ key: text, prefix: text, ndn: text, notBefore: int, notAfter: int })) }),
    PutResult: object({
      ...named,
      version: int,
      glsn: int,
      size: int,
      copies: about(int, "How many agents had the whole write when it was acknowledged."),
    }),
    Recovery: object({
      state: about(z.enum(["recovered", "recovering", "not-needed"]), "While it is recovering, ask again."),
      generation: int,
      highestGlsn: int,
      ranges: int,
      objects: int,
      versions: int,
      renumbered: int,
      extents: int,
      lost: int,
      present: texts,
      absent: texts,
      risks: texts,
    }),
    ScrubStarted: object({ startedAt: time }),
    Settings,
    ShareLink: object({ ...named, id: text, version: nullable(int), expiresAt: time, token: text, url: text }),
    Status: object({
      cluster: text,
      state: z.enum(["ready", "empty", "recovery-needed", "recovering"]),
      detail: optional(text),
      generation: int,
      highestGlsn: int,
      trimmedGlsn: int,
      keyspaceVersion: int,
      extents: int,
      bytes: int,
      underReplicated: int,
      unavailable: int,
      lost: int,
      lostObjects: array(object({ ...named, version: int, extents: int })),
      repair: object({ pending: int, copiedBytes: int, badCopies: int }),
      scrub: object({ running: flag, lastAt: nullable(time), checked: int, bad: int, skipped: int }),
      move: nullable(object({ kind: moveKind, to: text, start: text, end: text, published: flag })),
      awaited: texts,
      settings: Settings,
      ranges: array(object({ range: text, rows: int, extents: int, bytes: int, epoch: int, mirrors: texts })),
      agents: array(AgentStatus),
    }),
    TokenList: object({ tokens: array(object(tokenInfo)) }),
    TokenRevoked: object({ id: text, revoked: done }),
    TokenScope,
    TrimResult: object({ trimmed: int }),
    Upload: object({ ...UploadInfo.shape, complete: flag, parts: array(Part), cursor }),
    UploadAborted: object({ aborted: done }),
    UploadInfo,
    UploadList: object({ uploads: array(UploadInfo), cursor }),
    Versions: object({
      ...named,
      versions: about(
        array(object({ version: int, size: int, glsn: int, createdAt: time, ...lineage })),
        "Newest first.",
      ),
      cursor,
    }),
  });
}
