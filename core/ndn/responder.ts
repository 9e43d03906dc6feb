import { ImplicitDigest, type Interest, type Name } from "@ndn/packet";
import { Access } from "../auth/access.ts";
import type { Grant } from "../auth/tokens.ts";
import { compareBytes } from "../bytes.ts";
import type { MapView } from "../cluster.ts";
import { DifsError, hasCode } from "../errors.ts";
import { segmentCount } from "../manifest.ts";
import type { Runtime } from "../runtime.ts";
import type { ContentStore } from "./content-store.ts";
import { clusterPrefix, type Query, queriesFor } from "./conventions.ts";
import { DocumentCatalog } from "./documents.ts";
import { manifestRoute } from "./manifest-route.ts";
import { Merger } from "./merge.ts";
import { metadataPacket } from "./metadata.ts";
import { PastTheEnd } from "./negative.ts";
import { ObjectCatalog } from "./objects.ts";
import type { SegmentInterest } from "./peek.ts";
import type { Catalog, Consumer, Publication } from "./publication.ts";
import type { Streams } from "./read-ahead.ts";
import type { DataSigner } from "./signer.ts";
import type { ObjectSource } from "./source.ts";

export interface ResponderOptions {
  runtime: Runtime;
  source: ObjectSource;
  store: ContentStore;
  /** The signer for a cluster whose own names are under `prefix`. */
  signer(prefix: Name): Promise<DataSigner>;
}

/** Finds the Data for an Interest. The faces of one host share it, and with it their lookups and reads. */
export class Responder {
  readonly runtime: Runtime;
  readonly store: ContentStore;
  /** Unanswered Interests, over all faces. */
  pending = 0;
  readonly #source: ObjectSource;
  readonly #signer: (consumer: Consumer) => Promise<DataSigner>;
  readonly #objects: ObjectCatalog;
  /** By the component that follows the cluster's prefix. */
  readonly #clusterCatalogs: ReadonlyMap<string, Catalog>;
  readonly #views = new Merger<MapView>();
  readonly #metadata = new WeakMap<Publication, { keyName: Name; packet: Promise<Uint8Array> }>();

  constructor({ runtime, source, store, signer }: ResponderOptions) {
    this.runtime = runtime;
    this.store = store;
    this.#source = source;
    this.#signer = ({ view }) => signer(clusterPrefix(view));
    this.#objects = new ObjectCatalog(runtime, source, store);
    this.#clusterCatalogs = new Map([["8=get", new DocumentCatalog(runtime, manifestRoute(source), this.#signer)]]);
  }

  /** The components that may follow the cluster's prefix. */
  get clusterNames(): string[] {
    return [...this.#clusterCatalogs.keys()];
  }

  /** The segment, if it is ready and allowed. In every other case, refusals included, `answer` decides. */
  answerNow({ prefix, segment }: SegmentInterest, grant: Grant | null, streams: Streams): Uint8Array | undefined {
    const key = streams.keyOf(prefix);
    const access = key === undefined ? undefined : this.#accessNow(grant);
    if (key === undefined || !access) return undefined;
    const version = this.#objects.openNow(key, access);
    const packet = version?.segmentNow(segment);
    if (version && packet) streams.follow(version, segment);
    return packet;
  }

  /** A Data packet that satisfies `interest`. A `DifsError` says why there is none. */
  async answer(interest: Interest, grant: Grant | null, streams: Streams): Promise<Uint8Array> {
    const view = this.#source.viewNow() ?? (await this.#views.join("", () => this.#source.view()));
    const consumer = { access: new Access(grant, view, this.runtime.now()), view, streams };
    const last = interest.name.get(-1);
    if (!last?.is(ImplicitDigest)) return this.#find(interest.name, interest.canBePrefix, consumer);
    const packet = await this.#find(interest.name.getPrefix(-1), false, consumer);
    if (compareBytes(await this.runtime.digest(packet), last.value) === 0) return packet;
    throw new DifsError("not-found", "The packet of this name has another digest.");
  }

  #accessNow(grant: Grant | null): Access | undefined {
    const view = this.#source.viewNow();
    try {
      return view && new Access(grant, view, this.runtime.now());
    } catch {
      return undefined;
    }
  }

  /** Tries each reading of the name. If none has a packet, the likeliest one's failure is the answer. */
  async #find(name: Name, canBePrefix: boolean, consumer: Consumer): Promise<Uint8Array> {
    const catalog = this.#catalogFor(name, consumer.view);
    let failure: DifsError | undefined;
    for (const query of queriesFor(name, canBePrefix)) {
      try {
        return await this.#packet(catalog, query, consumer);
      } catch (error) {
        if (!hasCode(error, "not-found", "bad-name", "unauthorized", "forbidden")) throw error;
        failure ??= error;
      }
    }
    throw (
      failure ??
      new DifsError("not-found", "No packet has exactly this name. Set CanBePrefix, or ask for NAME/v=V/seg=S.")
    );
  }

  #catalogFor(name: Name, view: MapView): Catalog {
    const prefix = clusterPrefix(view);
    if (!prefix.isPrefixOf(name)) return this.#objects;
    const catalog = this.#clusterCatalogs.get(String(name.get(prefix.length)));
    if (!catalog) throw new DifsError("not-found", "The cluster publishes nothing under this name.");
    return catalog;
  }

  async #packet(catalog: Catalog, { name, version, part }: Query, consumer: Consumer): Promise<Uint8Array> {
    const publication = await (version === null
      ? catalog.current(name, consumer)
      : catalog.at(name, version, consumer));
    if (part === "metadata") return this.#metadataOf(publication, await this.#signer(consumer));
    if (part >= segmentCount(publication)) throw new PastTheEnd(segmentCount(publication) - 1);
    return publication.segment(part, consumer);
  }

  #metadataOf(publication: Publication, signer: DataSigner): Promise<Uint8Array> {
    const signed = this.#metadata.get(publication);
    if (signed?.keyName.equals(signer.keyName)) return signed.packet;
    const packet = metadataPacket(publication, signer);
    this.#metadata.set(publication, { keyName: signer.keyName, packet });
    return packet;
  }
}
