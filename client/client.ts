import type {
  DeleteResult,
  HealthDocument,
  KeyspaceDocument,
  ManifestDocument,
  PutResult,
  StatusDocument,
} from "../core/documents.ts";
import type { Settings } from "../core/settings.ts";
import { type CallOptions, type ClientOptions, Http } from "./http.ts";
import { type ObjectName, targetOf } from "./names.ts";
import {
  bodyOf,
  type Download,
  type GetOptions,
  infoOf,
  type ObjectInfo,
  type PutBody,
  type PutOptions,
  putHeaders,
  type VersionOptions,
} from "./objects.ts";

const OBJECTS = "/v1/objects";

/** A cluster's HTTP API, for browsers and Node. */
export class DifsClient {
  readonly #http: Http;

  constructor(options: ClientOptions) {
    this.#http = new Http(options);
  }

  get url(): string {
    return this.#http.base;
  }

  /** Stores a new version. Resolves once it is on the agents' disks. */
  async put(name: ObjectName, body: PutBody, options: PutOptions = {}): Promise<PutResult> {
    const call = { body: body as BodyInit, headers: putHeaders(options), signal: options.signal };
    return this.#http.json("PUT", targetOf(OBJECTS, name), call);
  }

  async get(name: ObjectName, { version, range, signal }: GetOptions = {}): Promise<Download> {
    const headers = { Range: range && `bytes=${range.start}-${range.end ?? ""}` };
    const response = await this.#http.send("GET", targetOf(OBJECTS, name, { version }), { headers, signal });
    return { ...infoOf(response), body: bodyOf(response, signal) };
  }

  async head(name: ObjectName, { version, signal }: VersionOptions = {}): Promise<ObjectInfo> {
    return infoOf(await this.#http.send("HEAD", targetOf(OBJECTS, name, { version }), { signal }));
  }

  /** Without `version`, deletes every version. */
  async delete(name: ObjectName, { version, signal }: VersionOptions = {}): Promise<DeleteResult> {
    return this.#http.json("DELETE", targetOf(OBJECTS, name, { version }), { signal });
  }

  /** One page of the manifest. Pass its `cursor` back for the next. */
  async manifest(
    name: ObjectName,
    { version, cursor, signal }: VersionOptions & { cursor?: string } = {},
  ): Promise<ManifestDocument> {
    return this.#http.json("GET", targetOf("/v1/manifests", name, { version, cursor }), { signal });
  }

  health(options?: CallOptions): Promise<HealthDocument> {
    return this.#http.json("GET", { path: "/health" }, options);
  }

  status(options?: CallOptions): Promise<StatusDocument> {
    return this.#http.json("GET", { path: "/v1/status" }, options);
  }

  keyspace({ version, signal }: VersionOptions = {}): Promise<KeyspaceDocument> {
    return this.#http.json("GET", { path: "/v1/keyspace", query: { version } }, { signal });
  }

  settings(options?: CallOptions): Promise<Settings> {
    return this.#http.json("GET", { path: "/v1/config" }, options);
  }

  /** Changes the given settings and answers with all of them. */
  configure(changes: Partial<Settings>, { signal }: CallOptions = {}): Promise<Settings> {
    const call = { body: JSON.stringify(changes), headers: { "Content-Type": "application/json" }, signal };
    return this.#http.json("PATCH", { path: "/v1/config" }, call);
  }
}
