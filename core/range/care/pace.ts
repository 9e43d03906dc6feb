import type { FiledExtent } from "../extents.ts";
import type { RangeParts } from "../parts.ts";

/** A step takes on about this much of its rate. */
const STEP_SECONDS = 0.25;
const STEP_BYTES = 16_000_000;
export const STEP_EXTENTS = 64;

/** Holds one kind of background work to the `repairRate` setting. */
export class Pace {
  readonly #parts: RangeParts;
  readonly #shared: boolean;
  #nextAt = 0;

  /** `shared` work runs on all Ranges at once, so each gets a part of the rate. */
  constructor(parts: RangeParts, shared: boolean) {
    this.#parts = parts;
    this.#shared = shared;
  }

  get #bytesPerSecond(): number {
    const { settings, record } = this.#parts.view.map;
    return settings.repairRate / (this.#shared ? record.keyspace.ranges.length : 1);
  }

  /** Whether work may go on now. If not, has the Range woken when it may. */
  ready(): boolean {
    const waitMs = this.#nextAt - this.#parts.runtime.now();
    if (waitMs > 0) this.#parts.wakeIn(waitMs);
    return waitMs <= 0;
  }

  /** The first of `extents` that make one step, and at least one. */
  portion(extents: readonly FiledExtent[]): FiledExtent[] {
    let room = Math.min(STEP_BYTES, this.#bytesPerSecond * STEP_SECONDS);
    return extents.filter(({ size }, index) => {
      room -= size;
      return index === 0 || room >= 0;
    });
  }

  spend(extents: readonly FiledExtent[]): void {
    const bytes = extents.reduce((sum, { size }) => sum + size, 0);
    this.#nextAt = Math.max(this.#nextAt, this.#parts.runtime.now()) + (1000 * bytes) / this.#bytesPerSecond;
  }
}
