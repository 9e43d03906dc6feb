import type {
  DeleteResult,
  ListedObject,
  ListingDocument,
  LogDocument,
  LogEntry,
  ManifestDocument,
  PutResult,
  RecoveryDocument,
  TrimResult,
  VersionsDocument,
} from "../core/documents.ts";
import { ClusterClient } from "./cluster.ts";
import { type FollowOptions, followLog, type LogOptions, logPage } from "./feed.ts";
import type { CallOptions } from "./http.ts";
import { type ListOptions, listPage, type PageOptions, pagesFrom } from "./listing.ts";
import { type ObjectName, targetOf } from "./names.ts";
import {
  bodyOf,
  changeHeaders,
  type DeleteOptions,
  type Download,
  type GetOptions,
  infoOf,
  type ObjectInfo,
  type PutBody,
  type PutOptions,
  putHeaders,
  type VersionOptions,
} from "./objects.ts";
import { type RecoverOptions, recoverEdge } from "./recovery.ts";

const OBJECTS = "/v1/objects";

/** A cluster's HTTP API, for browsers and Node. */
export class DifsClient extends ClusterClient {
  /** Stores a new version. Resolves once it is on the agents' disks. */
  async put(name: ObjectName, body: PutBody, options: PutOptions = {}): Promise<PutResult> {
    const call = { body: body as BodyInit, headers: putHeaders(options), signal: options.signal };
    return this.http.json("PUT", targetOf(OBJECTS, name), call);
  }

  async get(name: ObjectName, { version, range, signal }: GetOptions = {}): Promise<Download> {
    const headers = { Range: range && `bytes=${range.start}-${range.end ?? ""}` };
    const response = await this.http.send("GET", targetOf(OBJECTS, name, { version }), { headers, signal });
    return { ...infoOf(response), body: bodyOf(response, signal) };
  }

  async head(name: ObjectName, { version, signal }: VersionOptions = {}): Promise<ObjectInfo> {
    return infoOf(await this.http.send("HEAD", targetOf(OBJECTS, name, { version }), { signal }));
  }

  /** Without `version`, deletes every version. */
  async delete(name: ObjectName, options: DeleteOptions = {}): Promise<DeleteResult> {
    const { version, signal } = options;
    return this.http.json("DELETE", targetOf(OBJECTS, name, { version }), { headers: changeHeaders(options), signal });
  }

  /** One page of the manifest. Pass its `cursor` back for the next. */
  async manifest(
    name: ObjectName,
    { version, cursor, signal }: VersionOptions & { cursor?: string } = {},
  ): Promise<ManifestDocument> {
    return this.http.json("GET", targetOf("/v1/manifests", name, { version, cursor }), { signal });
  }

  /** One page of a name's versions, newest first. */
  async versions(name: ObjectName, { limit, cursor, signal }: PageOptions = {}): Promise<VersionsDocument> {
    return this.http.json("GET", targetOf("/v1/versions", name, { limit, cursor }), { signal });
  }

  /** One page of a listing. Pass its `cursor` back, with the same prefix and delimiter, for the next. */
  list(options: ListOptions = {}): Promise<ListingDocument> {
    return listPage(this.http, options);
  }

  /** Every page of one snapshot. */
  async *listPages(options: ListOptions = {}): AsyncGenerator<ListingDocument, void> {
    yield* pagesFrom(await this.list(options), (cursor) => this.list({ ...options, cursor }));
  }

  /** Every object of one snapshot. `limit` is the size of a page. */
  async *listAll(options: Omit<ListOptions, "delimiter"> = {}): AsyncGenerator<ListedObject, void> {
    for await (const { objects } of this.listPages(options)) yield* objects;
  }

  /** One page of the change feed. Pass its `next` back as `from`, with its `generation`, for the next. */
  log(options: LogOptions = {}): Promise<LogDocument> {
    return logPage(this.http, options);
  }

  /** The change feed, live. It resumes by itself after a drop, and fails with a 410 if its position is gone. */
  follow(options: FollowOptions = {}): AsyncGenerator<LogEntry, void> {
    return followLog(this.http, options);
  }

  /** Lets go of history and deleted versions up to a GLSN, by default the latest. */
  trimLog({ through, signal }: CallOptions & { through?: number } = {}): Promise<TrimResult> {
    const call = { body: JSON.stringify({ through }), headers: { "Content-Type": "application/json" }, signal };
    return this.http.json("POST", { path: "/v1/log/trim" }, call);
  }

  /** Rebuilds an edge that has lost its state, and resolves when that is done. */
  recover(options: RecoverOptions = {}): Promise<RecoveryDocument> {
    return recoverEdge(this.http, options);
  }
}
