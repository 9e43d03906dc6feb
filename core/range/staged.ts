import type { Staging } from "../api/range.ts";
import { compareBytes } from "../bytes.ts";
import { DifsError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { HeldExtent } from "../manifest.ts";
import type { Admission } from "./admission.ts";
import type { Layout } from "./catalog.ts";
import type { RangeParts } from "./parts.ts";

/** Uploads whose extents arrive in parts. The parts are rows of the stream, so they are mirrored and move with their name. */
export class Staged {
  readonly #parts: RangeParts;
  readonly #admission: Admission;

  constructor(parts: RangeParts, admission: Admission) {
    this.#parts = parts;
    this.#admission = admission;
  }

  async open({ name, layout, startedAt }: Staging & { startedAt: number }): Promise<void> {
    const { catalog, journal, view, runtime } = this.#parts;
    await this.#admission.submit(name, (hash) => {
      const earlier = catalog.layout(layout);
      if (earlier) return earlier.llsn;
      this.#admission.requireRoom(startedAt);
      return journal.append(name, hash, {
        kind: "open",
        layout,
        expiresAt: runtime.now() + view.map.settings.uploadExpiry,
        startedAt,
      });
    });
  }

  async part({
    name,
    layout,
    index,
    extents,
    startedAt,
  }: Staging & { index: number; extents: HeldExtent[]; startedAt: number }): Promise<void> {
    const { catalog, journal, extents: filed } = this.#parts;
    await this.#admission.submit(name, (hash) => {
      // A repeat must not be refused: its sender would then have the extents deleted.
      const repeat = filed.get(hash, extents[0]?.id ?? "");
      if (repeat) return repeat.llsn;
      this.#requireOpen(name, layout);
      if (startedAt <= (catalog.part(layout, index)?.startedAt ?? 0))
        throw new DifsError("conflict", "A later sending of this part has taken its place.");
      this.#admission.requireRoom(startedAt);
      const holders = this.#admission.holdersOf(extents);
      const listed = extents.map(({ holders: _, ...extent }) => extent);
      return journal.append(name, hash, { kind: "part", layout, index, extents: listed, startedAt }, holders);
    });
  }

  async abort({ name, layout }: Staging): Promise<void> {
    const { journal, wakeIn } = this.#parts;
    await this.#admission.submit(name, (hash) => {
      this.#requireOpen(name, layout);
      return journal.append(name, hash, { kind: "close", layout });
    });
    wakeIn(0);
  }

  /** The layout's extents in order. Throws unless they make exactly `size` bytes, all of which some agent holds. */
  *extents(name: Uint8Array, layout: string, size: number, segmentSize: number): Generator<HeldExtent> {
    this.#requireOpen(name, layout);
    let offset = 0;
    for (let segment = 0; ; ) {
      const page = this.#parts.extents.ofLayout(layout, segment, LIMITS.pageItems);
      if (page.length === 0) break;
      for (const extent of page) {
        if (extent.first * segmentSize !== offset || extent.holders.length === 0) throw missing(offset);
        offset += extent.size;
        segment = extent.first + extent.segments;
        yield extent;
      }
    }
    if (offset !== size)
      throw offset < size
        ? missing(offset)
        : new DifsError("incomplete", `The upload has ${offset} bytes, not ${size}.`);
  }

  #requireOpen(name: Uint8Array, id: string): Layout {
    const layout = this.#parts.catalog.layout(id);
    const mine = layout && compareBytes(layout.name, name) === 0;
    if (mine && layout.put !== null) throw new DifsError("conflict", "The upload is already complete.");
    if (!mine || layout.expiresAt <= this.#parts.runtime.now())
      throw new DifsError("not-found", "There is no such upload. It may have expired or been aborted.");
    return layout;
  }
}

function missing(offset: number): DifsError {
  return new DifsError("incomplete", `The upload lacks the bytes at offset ${offset}.`);
}
