/** JSON documents as versioned, segmented, signed objects. */
import { Segment, Version } from "@ndn/naming-convention2";
import { Data, type Name } from "@ndn/packet";
import { Encoder } from "@ndn/tlv";
import { concat, toUtf8 } from "../bytes.ts";
import { DifsError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { segmentCount } from "../manifest.ts";
import type { Runtime } from "../runtime.ts";
import { Merger } from "./merge.ts";
import { versionKey } from "./open-version.ts";
import type { Catalog, Consumer, Publication } from "./publication.ts";
import { SEGMENT_FRESHNESS_MS } from "./segments.ts";
import type { DataSigner } from "./signer.ts";

/** A packet's bytes besides its name, key name and content, with room for a link header. */
const PACKET_OVERHEAD = 200;

export interface Snapshot {
  json: unknown;
  /** Fails once this snapshot may no longer be served. A mere change does not end it: consumers are in mid-fetch. */
  confirm(): Promise<unknown>;
}

/** Checks the consumer's right to the document called `name`, and returns the way to make it. */
export type DocumentRoute = (name: Name, consumer: Consumer) => () => Promise<Snapshot>;

class Document implements Publication {
  readonly name: Name;
  readonly version: number;
  readonly size: number;
  readonly segmentSize: number;
  readonly confirm: () => Promise<unknown>;
  confirmedAt = Number.NEGATIVE_INFINITY;
  readonly #content: Uint8Array;
  readonly #signer: DataSigner;
  readonly #packets = new Map<number, Promise<Uint8Array>>();

  constructor(name: Name, version: number, content: Uint8Array, signer: DataSigner, confirm: Snapshot["confirm"]) {
    const room = LIMITS.packetBytes - PACKET_OVERHEAD - name.value.length - signer.keyName.value.length;
    this.name = name;
    this.version = version;
    this.size = content.length;
    this.segmentSize = Math.min(LIMITS.segmentBytes, room);
    this.confirm = confirm;
    this.#content = content;
    this.#signer = signer;
  }

  segment(segment: number): Promise<Uint8Array> {
    const packet = this.#packets.get(segment) ?? this.#sign(segment);
    this.#packets.set(segment, packet);
    return packet;
  }

  async #sign(segment: number): Promise<Uint8Array> {
    const data = new Data(this.name.append(Version.create(this.version), Segment.create(segment)));
    data.freshnessPeriod = SEGMENT_FRESHNESS_MS;
    data.finalBlockId = Segment.create(segmentCount(this) - 1);
    data.content = this.#content.subarray(segment * this.segmentSize, (segment + 1) * this.segmentSize);
    await this.#signer.sign(data);
    return Encoder.encode(data).slice();
  }
}

/**
 * A document's version is a hash of its bytes and its key. So any Face, at any time, gives a version the same packets,
 * with nothing stored and nothing agreed. Versions therefore differ but do not rise.
 */
export class DocumentCatalog implements Catalog {
  readonly #runtime: Runtime;
  readonly #route: DocumentRoute;
  readonly #signer: (consumer: Consumer) => Promise<DataSigner>;
  /** Oldest first. */
  readonly #kept = new Map<string, Document>();
  readonly #lookups = new Merger<Document>();
  #bytes = 0;

  constructor(runtime: Runtime, route: DocumentRoute, signer: (consumer: Consumer) => Promise<DataSigner>) {
    this.#runtime = runtime;
    this.#route = route;
    this.#signer = signer;
  }

  async current(name: Name, consumer: Consumer): Promise<Document> {
    const make = this.#route(name, consumer);
    return this.#lookups.fresh(name.valueHex, () => this.#publish(name, make, consumer));
  }

  async at(name: Name, version: number, consumer: Consumer): Promise<Document> {
    this.#route(name, consumer);
    const key = versionKey(name, version);
    const kept = this.#kept.get(key);
    if (kept) {
      const now = this.#runtime.now();
      if (now - kept.confirmedAt <= LIMITS.versionTrustMs) return kept;
      return this.#lookups.join(key, async () => {
        await kept.confirm();
        kept.confirmedAt = now;
        return kept;
      });
    }
    const current = await this.current(name, consumer);
    if (current.version === version) return current;
    throw new DifsError("not-found", "The document has another version now. Discover it again.");
  }

  async #publish(name: Name, make: () => Promise<Snapshot>, consumer: Consumer): Promise<Document> {
    const askedAt = this.#runtime.now();
    const [{ json, confirm }, signer] = await Promise.all([make(), this.#signer(consumer)]);
    const content = toUtf8(JSON.stringify(json));
    const digest = await this.#runtime.digest(concat([signer.keyName.value, content]));
    // 53 bits, so that the version is a safe integer.
    const version = Number(new DataView(digest.buffer, digest.byteOffset).getBigUint64(0) >> 11n);
    const key = versionKey(name, version);
    const document = this.#kept.get(key) ?? this.#keep(key, new Document(name, version, content, signer, confirm));
    document.confirmedAt = askedAt;
    return document;
  }

  #keep(key: string, document: Document): Document {
    this.#bytes += costOf(document);
    for (const [oldKey, oldest] of this.#kept) {
      if (this.#bytes <= LIMITS.documentBytes) break;
      this.#kept.delete(oldKey);
      this.#bytes -= costOf(oldest);
    }
    this.#kept.set(key, document);
    return document;
  }
}

/** Its content, and as many full packets as it can come to hold. */
function costOf(document: Document): number {
  return document.size + segmentCount(document) * LIMITS.packetBytes;
}
