import type { EdgeApi } from "../core/api/agent.ts";
import type { Remote } from "../core/api/peers.ts";
import { hasCode } from "../core/errors.ts";
import type { Runtime } from "../core/runtime.ts";
import type { Space } from "./space.ts";

/** Keeps the edge told whether the agent is full. */
export class SpaceWatch {
  readonly #runtime: Pick<Runtime, "log">;
  readonly #space: Pick<Space, "measure" | "full" | "free">;
  readonly #edge: Pick<Remote<EdgeApi>, "space">;
  /** What the edge believes. Unknown after a call that failed, which the Link may still have acted on. */
  #told: boolean | undefined = false;

  constructor(
    runtime: Pick<Runtime, "log">,
    space: Pick<Space, "measure" | "full" | "free">,
    edge: Pick<Remote<EdgeApi>, "space">,
  ) {
    this.#runtime = runtime;
    this.#space = space;
    this.#edge = edge;
  }

  /** What a hello is to say. */
  greeting(): boolean {
    this.#told = this.#space.full;
    return this.#told;
  }

  async check(): Promise<void> {
    await this.#space.measure();
    const { full, free } = this.#space;
    if (full === this.#told) return;
    this.#told = undefined;
    try {
      await this.#edge.space({ full });
      this.#told = full;
      this.#runtime.log(full ? "disk-full" : "disk-has-room", { free });
    } catch (error) {
      if (!hasCode(error, "unavailable", "agent-down", "stale")) throw error;
    }
  }
}
