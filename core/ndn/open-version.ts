import { Version } from "@ndn/naming-convention2";
import type { Name } from "@ndn/packet";
import { concat, EMPTY } from "../bytes.ts";
import { DifsError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { segmentCount } from "../manifest.ts";
import type { Runtime } from "../runtime.ts";
import type { ContentStore } from "./content-store.ts";
import type { Lanes } from "./lanes.ts";
import type { Consumer, Publication } from "./publication.ts";
import { SegmentEncoder } from "./segments.ts";
import type { SourceObject } from "./source.ts";

export const BLOCK_BYTES: number = LIMITS.blockSegments * LIMITS.segmentBytes;
/** Blocks in one read from the source. */
export const RUN_BLOCKS: number = LIMITS.runBytes / BLOCK_BYTES;

export function blockOf(segment: number): number {
  return Math.floor(segment / LIMITS.blockSegments);
}

export function versionKey(name: Name, version: number): string {
  return `${name.valueHex}/${version}`;
}

export interface Loading {
  runtime: Runtime;
  store: ContentStore;
  lanes: Lanes;
}

type Packets = readonly Uint8Array[];

/** A stored version that is being read: turns runs of its bytes into blocks of packets, each block once. */
export class OpenVersion implements Publication {
  readonly name: Name;
  readonly version: number;
  readonly size: number;
  readonly segmentSize: number;
  readonly createdAt: number;
  readonly key: string;
  readonly versionedName: Name;
  readonly segments: number;
  readonly blocks: number;
  /** When the source last said that this version exists, and that it is the current one. */
  confirmedAt = Number.NEGATIVE_INFINITY;
  currentAt = Number.NEGATIVE_INFINITY;
  /** When a lookup last began in the background. */
  askedAt = Number.NEGATIVE_INFINITY;
  readonly #loading: Loading;
  readonly #object: SourceObject;
  readonly #encoder: SegmentEncoder;
  readonly #runs = new Map<number, { first: number; blocks: Promise<Packets[]> }>();

  constructor(loading: Loading, name: Name, object: SourceObject) {
    const { manifest } = object;
    this.name = name;
    this.version = manifest.version;
    this.size = manifest.size;
    this.segmentSize = manifest.segmentSize;
    this.createdAt = manifest.createdAt;
    this.key = versionKey(name, manifest.version);
    this.versionedName = name.append(Version, manifest.version);
    this.segments = segmentCount(manifest);
    this.blocks = blockOf(this.segments - 1) + 1;
    this.#loading = loading;
    this.#object = object;
    this.#encoder = new SegmentEncoder(this.versionedName, this.segments - 1);
  }

  hasBlock(block: number): boolean {
    return this.#loading.store.has(this.key, block);
  }

  segmentNow(segment: number): Uint8Array | undefined {
    return this.#loading.store.get(this.key, blockOf(segment))?.[segment % LIMITS.blockSegments];
  }

  async segment(segment: number, { streams }: Consumer): Promise<Uint8Array> {
    streams.follow(this, segment);
    const ready = this.segmentNow(segment);
    if (ready) return ready;
    const block = blockOf(segment);
    const run = this.#runs.get(block) ?? this.#start(block, block + 1);
    return (await run.blocks)[block - run.first]?.[segment % LIMITS.blockSegments] as Uint8Array;
  }

  /** Starts to load what is missing of blocks `from` up to `to`, in whole runs, unless that would have to queue. */
  prefetch(from: number, to: number): void {
    const missing = (block: number): boolean =>
      block < Math.min(to, this.blocks) && !this.#runs.has(block) && !this.hasBlock(block);
    for (let first = from; first < to && !this.#loading.lanes.full; first++) {
      if (!missing(first)) continue;
      let end = first + 1;
      while (end % RUN_BLOCKS !== 0 && missing(end)) end++;
      this.#start(first, end);
    }
  }

  #start(first: number, end: number): { first: number; blocks: Promise<Packets[]> } {
    const { runtime, lanes } = this.#loading;
    const run = { first, blocks: lanes.run(() => this.#read(first, end)) };
    for (let block = first; block < end; block++) this.#runs.set(block, run);
    // A failure goes to the Interests that wait for the run. The next Interest tries again.
    const forget = (): void => {
      for (let block = first; block < end; block++) this.#runs.delete(block);
    };
    runtime.background(run.blocks.then(forget, forget));
    return run;
  }

  async #read(first: number, end: number): Promise<Packets[]> {
    const { runtime, store } = this.#loading;
    const blockBytes = LIMITS.blockSegments * this.segmentSize;
    const start = first * blockBytes;
    const length = Math.min(end * blockBytes, this.size) - start;
    const chunks = await Array.fromAsync(this.#object.read(start, start + length));
    const bytes = chunks.length > 1 ? concat(chunks) : (chunks[0] ?? EMPTY);
    if (bytes.length !== length) throw new DifsError("internal", `A read gave ${bytes.length} bytes of ${length}.`);

    const blocks: Packets[] = [];
    for (let block = first; block < end; block++) {
      const segment = block * LIMITS.blockSegments;
      const contents = Array.from({ length: Math.min(LIMITS.blockSegments, this.segments - segment) }, (_, index) => {
        const offset = (segment + index) * this.segmentSize - start;
        return bytes.subarray(offset, offset + this.segmentSize);
      });
      blocks.push(await this.#encoder.encode(runtime, segment, contents));
    }
    for (const [index, packets] of blocks.entries()) store.add(this.key, first + index, packets);
    return blocks;
  }
}
