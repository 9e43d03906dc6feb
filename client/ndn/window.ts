import { LIMITS } from "../../core/limits.ts";

const NARROWEST = 2;
/** Segments added in each round trip after congestion. The link is reliable, so probing faster than TCP loses nothing. */
const STEP = 8;

/** How many Interests may be unanswered. It doubles each round trip until the first sign of congestion. */
export class Window {
  #size: number = LIMITS.firstWindow;
  #threshold: number = LIMITS.widestWindow;
  /** Signs about segments below this tell of congestion that has already been acted on. */
  #calmFrom = 0;

  get size(): number {
    return Math.floor(this.#size);
  }

  answered(segment: number): void {
    if (segment < this.#calmFrom) return;
    this.#size = Math.min(LIMITS.widestWindow, this.#size + (this.#size < this.#threshold ? 1 : STEP / this.#size));
  }

  /** `unasked` is the first segment that has not been asked for yet. */
  congested(segment: number, unasked: number): void {
    if (segment < this.#calmFrom) return;
    this.#calmFrom = unasked;
    this.#size = this.#threshold = Math.max(NARROWEST, this.#size / 2);
  }
}
