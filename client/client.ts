import type { DeleteResult, ManifestDocument, PutResult } from "../core/documents.ts";
import { ClusterClient } from "./cluster.ts";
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
  async delete(name: ObjectName, { version, signal }: VersionOptions = {}): Promise<DeleteResult> {
    return this.http.json("DELETE", targetOf(OBJECTS, name, { version }), { signal });
  }

  /** One page of the manifest. Pass its `cursor` back for the next. */
  async manifest(
    name: ObjectName,
    { version, cursor, signal }: VersionOptions & { cursor?: string } = {},
  ): Promise<ManifestDocument> {
    return this.http.json("GET", targetOf("/v1/manifests", name, { version, cursor }), { signal });
  }
}
