import type { Name } from "@ndn/packet";
import type { Access } from "../auth/access.ts";
import { DifsError, hasCode } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { checkNameLength } from "../names.ts";
import type { Runtime } from "../runtime.ts";
import type { ContentStore } from "./content-store.ts";
import { Lanes } from "./lanes.ts";
import { Merger } from "./merge.ts";
import { type Loading, OpenVersion, versionKey } from "./open-version.ts";
import type { Catalog, Consumer } from "./publication.ts";
import type { ObjectSource } from "./source.ts";

/** Stored objects. A version stays open while it is read, and is looked up again so that a delete takes effect. */
export class ObjectCatalog implements Catalog {
  readonly #source: ObjectSource;
  readonly #loading: Loading;
  /** Least recently confirmed first. */
  readonly #open = new Map<string, OpenVersion>();
  readonly #lookups = new Merger<OpenVersion>();

  constructor(runtime: Runtime, source: ObjectSource, store: ContentStore) {
    this.#source = source;
    this.#loading = { runtime, store, lanes: new Lanes(LIMITS.faceRuns) };
  }

  async current(name: Name, { access }: Consumer): Promise<OpenVersion> {
    checkName(name);
    access.require("read", name);
    return this.#lookups.fresh(name.valueHex, () => this.#lookUp(name, null));
  }

  async at(name: Name, version: number, consumer: Consumer): Promise<OpenVersion> {
    checkName(name);
    const key = versionKey(name, version);
    const known = this.openNow(key, consumer.access);
    if (known) return known;
    if (consumer.access.allows("read", name, version))
      return this.#lookups.join(key, () => this.#lookUp(name, version));
    // A link to whatever is current covers the one version that is, since every segment's name has a version.
    const current = await this.current(name, consumer);
    if (current.version !== version) throw consumer.access.refusal("read this version");
    return current;
  }

  /** An open version, if `access` may read it and it is known to exist without asking. */
  openNow(key: string, access: Access): OpenVersion | undefined {
    const open = this.#open.get(key);
    if (!open) return undefined;
    const { runtime } = this.#loading;
    const now = runtime.now();
    const { name, version } = open;
    if (now - open.confirmedAt > LIMITS.versionTrustMs) return undefined;
    if (!access.allows("read", name, version)) {
      return now - open.currentAt <= LIMITS.versionRefreshMs && access.allows("read", name) ? open : undefined;
    }
    if (now - Math.max(open.confirmedAt, open.askedAt) > LIMITS.versionRefreshMs) {
      open.askedAt = now;
      // If this fails, trust runs out, and the Interest that then has to ask gets the error.
      runtime.background(this.#lookups.join(key, () => this.#lookUp(name, version)).catch(() => undefined));
    }
    return open;
  }

  async #lookUp(name: Name, version: number | null): Promise<OpenVersion> {
    const askedAt = this.#loading.runtime.now();
    const object = await this.#source.open(name, version).catch((error: unknown) => {
      if (version !== null && hasCode(error, "not-found")) {
        this.#open.delete(versionKey(name, version));
        this.#loading.store.drop(versionKey(name, version));
      }
      throw error;
    });
    const open =
      this.#open.get(versionKey(name, object.manifest.version)) ?? new OpenVersion(this.#loading, name, object);
    open.confirmedAt = Math.max(open.confirmedAt, askedAt);
    if (version === null) open.currentAt = askedAt;
    this.#open.delete(open.key);
    this.#open.set(open.key, open);
    for (const oldest of this.#open.keys()) {
      if (this.#open.size <= LIMITS.openVersions) break;
      this.#open.delete(oldest);
    }
    return open;
  }
}

export function checkName(name: Name): void {
  if (name.length === 0) throw new DifsError("bad-name", "An object's name needs at least one component.");
  checkNameLength(name);
}
