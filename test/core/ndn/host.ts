import { createHash, randomBytes } from "node:crypto";
import { Segment, Version } from "@ndn/naming-convention2";
import { Interest, Name } from "@ndn/packet";
import { deriveClusterKey } from "../../../core/auth/keys.ts";
import type { Grant } from "../../../core/auth/tokens.ts";
import type { ClusterMap, MapView } from "../../../core/cluster.ts";
import type { ManifestDocument } from "../../../core/documents.ts";
import { DifsError } from "../../../core/errors.ts";
import { segmentSizeFor } from "../../../core/names.ts";
import { ClientFace } from "../../../core/ndn/client-face.ts";
import { ContentStore } from "../../../core/ndn/content-store.ts";
import { Responder } from "../../../core/ndn/responder.ts";
import { clusterSigner } from "../../../core/ndn/signer.ts";
import type { ObjectSource, SourceObject } from "../../../core/ndn/source.ts";
import type { Runtime } from "../../../core/runtime.ts";
import { DEFAULT_SETTINGS } from "../../../core/settings.ts";
import { type Answer, decodeAnswer, interestFrame } from "../../support/ndn.ts";

export const VERSION = 1_797_724_800_000;
const key = await deriveClusterKey("a secret that is only ever used in this test");

export function segmentInterest(name: string, segment: number, version = VERSION): Interest {
  return new Interest(new Name(name).append(Version.create(version), Segment.create(segment)));
}

export interface TestFace {
  face: ClientFace;
  answers: Answer[];
  closes: { code: number; reason: string }[];
  ask(interest: Interest, token?: Uint8Array): Promise<Answer>;
}

/** A responder over objects in memory, with a clock that the test moves. It counts what is asked of the source. */
export class Host implements ObjectSource {
  now = 1_000_000;
  lookups = 0;
  readonly reads: { start: number; end: number }[] = [];
  readonly objects = new Map<string, Uint8Array>();
  readonly revoked: Record<string, null> = {};
  readonly background = new Set<Promise<unknown>>();
  /** Reads wait for it. */
  gate: Promise<void> = Promise.resolve();
  failure: DifsError | undefined;
  /** Fields to add to every manifest document. */
  document: object = {};
  store: ContentStore;
  responder: Responder;
  readonly #map = {
    settings: DEFAULT_SETTINGS,
    record: { publicPrefixes: ["/public"], revoked: this.revoked },
  } as unknown as ClusterMap;

  constructor(storeBytes?: number) {
    this.store = new ContentStore(storeBytes);
    this.responder = this.#newResponder();
  }

  put(name: string, bytes: Uint8Array): void {
    this.objects.set(new Name(name).toString(), bytes);
  }

  evict(): void {
    this.store = new ContentStore();
    this.responder = this.#newResponder();
  }

  async settle(): Promise<void> {
    while (this.background.size > 0) await Promise.all(this.background);
  }

  connect(grant: Grant | null = null): TestFace {
    const answers: Answer[] = [];
    const closes: TestFace["closes"] = [];
    const face = new ClientFace(this.responder, grant, {
      send: (frame) => void answers.push(decodeAnswer(frame)),
      close: (code, reason) => void closes.push({ code, reason }),
    });
    const ask = async (interest: Interest, token?: Uint8Array): Promise<Answer> => {
      await face.receive(interestFrame(interest, token));
      return answers.pop() as Answer;
    };
    return { face, answers, closes, ask };
  }

  viewNow(): MapView {
    return { map: this.#map, fetchedAt: this.now };
  }

  async view(): Promise<MapView> {
    return this.viewNow();
  }

  async open(name: Name, version: number | null): Promise<SourceObject> {
    this.lookups++;
    if (this.failure) throw this.failure;
    const bytes = this.objects.get(name.toString());
    if (!bytes || (version ?? VERSION) !== VERSION) throw new DifsError("not-found", "There is no such object.");
    return {
      manifest: { version: VERSION, size: bytes.length, segmentSize: segmentSizeFor(name), createdAt: VERSION },
      read: (start, end) => this.#read(bytes, start, end),
    };
  }

  async manifest(name: Name, version: number | null, cursor?: string): Promise<ManifestDocument> {
    const { manifest } = await this.open(name, version);
    return { info: manifest, asked: { version, cursor }, ...this.document } as unknown as ManifestDocument;
  }

  async *#read(bytes: Uint8Array, start: number, end: number): AsyncGenerator<Uint8Array> {
    this.reads.push({ start, end });
    await this.gate;
    if (this.failure) throw this.failure;
    yield bytes.subarray(start, end);
  }

  #newResponder(): Responder {
    const unused = (): never => {
      throw new Error("Reads must need neither timers nor streaming hashes.");
    };
    const runtime: Runtime = {
      now: () => this.now,
      randomBytes,
      timer: unused,
      hasher: unused,
      digest: async (bytes) => createHash("sha256").update(bytes).digest(),
      background: (work) => {
        const tracked = work.finally(() => this.background.delete(tracked));
        this.background.add(tracked);
      },
      log: (event, fields) => console.error(event, fields),
    };
    return new Responder({
      runtime,
      source: this,
      store: this.store,
      signer: async (prefix) => clusterSigner(key, prefix),
    });
  }
}
