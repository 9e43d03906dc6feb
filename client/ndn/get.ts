/** Reads over NDN. The cluster's key vouches for the manifest, and the manifest for each extent. */
import { Keyword, Version } from "@ndn/naming-convention2";
import type { Name } from "@ndn/packet";
import { concat, EMPTY } from "../../core/bytes.ts";
import type { ManifestDocument } from "../../core/documents.ts";
import { DifsError } from "../../core/errors.ts";
import { checkNameLength } from "../../core/names.ts";
import { bundlePackets, type Packet } from "../../core/packets/bundle.ts";
import { targetOfManifest } from "../../core/packets/naming.ts";
import type { Carrier, Chunks, ReadOptions } from "../download.ts";
import type { Http } from "../http.ts";
import { Retry, retrying } from "../retry.ts";
import { checkPiece, type Info, type Piece } from "../verify.ts";
import type { Certifier } from "./certificate.ts";
import { readDocument } from "./documents.ts";
import { Session } from "./face.ts";
import { Fetcher } from "./fetcher.ts";
import type { Dialler } from "./socket.ts";

function manifestName(prefix: Name, name: Name, version?: number, cursor?: string): Name {
  const current = prefix.append("get", ...name.comps);
  if (version === undefined) return current;
  const versioned = current.append(Keyword.create("version"), Version.create(version));
  return cursor === undefined ? versioned : versioned.append(cursor);
}

export class NdnCarrier implements Carrier {
  readonly #http: Http;
  readonly #certifier: Certifier;
  readonly #session: Session;
  readonly #name: Name;
  readonly #options: ReadOptions;

  constructor(dialler: Dialler, certifier: Certifier, name: Name, options: ReadOptions) {
    checkNameLength(name);
    const { version = 0 } = options;
    if (!Number.isSafeInteger(version) || version < 0)
      throw new DifsError("bad-request", "A version is a whole number.");
    this.#http = dialler.http;
    this.#certifier = certifier;
    this.#session = new Session(dialler, options.signal);
    this.#name = name;
    this.#options = options;
  }

  async manifest(version: number | undefined, cursor?: string): Promise<ManifestDocument> {
    const page = await retrying(this.#http, this.#options, async () => {
      const name = manifestName(await this.#certifier.prefix(this.#options.signal), this.#name, version, cursor);
      return this.#session.run((face) => readDocument<ManifestDocument>(face, this.#certifier, name));
    });
    if (page.info.packets?.complete === false)
      throw new DifsError("incomplete", "Some of this version's segments have not been inserted.");
    return page;
  }

  async *checked(info: Info, pieces: Piece[]): Chunks {
    const span = { start: (pieces[0] as Piece).segment.start, end: (pieces.at(-1) as Piece).segment.end };
    const fetcher = new Fetcher(targetOfManifest(this.#name, info), span);
    const retry = new Retry(this.#http, this.#options);
    yield EMPTY;
    for (const piece of pieces) {
      const packets = await this.#take(fetcher, piece, retry);
      const content = concat(packets.map((packet) => packet.content));
      await checkPiece(piece, info.packets ? bundlePackets(packets) : content);
      yield content;
    }
  }

  async #take(fetcher: Fetcher, { segment }: Piece, retry: Retry): Promise<Packet[]> {
    for (;;) {
      const before = fetcher.received;
      try {
        const packets = await this.#session.run((face) => fetcher.take(face, segment));
        retry.progressed();
        return packets;
      } catch (error) {
        if (fetcher.received > before) retry.progressed();
        await retry.after(error);
      }
    }
  }
}
