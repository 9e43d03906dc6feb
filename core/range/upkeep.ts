import { sleep } from "../async.ts";
import { isUp } from "../cluster.ts";
import { DifsError, messageOf } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { watchIntervalMs } from "../settings.ts";
import { Cell } from "../storage.ts";
import type { Garbage } from "./garbage.ts";
import type { RangeParts } from "./parts.ts";
import { Pruner } from "./pruner.ts";

/** A tick does this much work, then lets the map be looked at again. */
const SLICE_MS = 2000;
const SOON_MS = 1000;

/** What a Range does when no request asks it to. Ticks never overlap, so only one job changes holders at a time. */
export class Upkeep {
  readonly #parts: RangeParts;
  readonly #garbage: Garbage;
  readonly #pruner: Pruner;
  /** The state in which the mirrors were last seen to have everything. While it lasts, no agent is woken. */
  readonly #settled: Cell<string>;

  constructor(parts: RangeParts, garbage: Garbage) {
    this.#parts = parts;
    this.#garbage = garbage;
    this.#pruner = new Pruner(parts, garbage);
    this.#settled = new Cell(parts.sql, "settled", "");
  }

  /** Never throws: a failed alarm would stop being retried. */
  async tick(): Promise<void> {
    const { view, runtime, stream, wakeIn, retire } = this.#parts;
    try {
      await view.attach(Number.POSITIVE_INFINITY);
      await this.#poll();
      if (view.map.state === "ready" && !view.mirrorSet) return await retire();
      wakeIn(this.#pollMs());
      if (view.map.state === "ready") await this.#work();
    } catch (error) {
      runtime.log(error instanceof DifsError ? "upkeep-failed" : "bug", {
        stream,
        error: error instanceof DifsError ? messageOf(error) : (error as Error).stack,
      });
      wakeIn(SOON_MS);
    }
  }

  #pollMs(): number {
    const { repairAfter, retention, uploadExpiry } = this.#parts.view.map.settings;
    return watchIntervalMs(Math.min(repairAfter, retention, uploadExpiry));
  }

  async #poll(): Promise<void> {
    const { view, peers, stream, journal, replicator } = this.#parts;
    const { filledEpoch } = replicator;
    view.adopt(
      await view.ask(peers.manager.poll({ stream, revision: view.revision, highest: journal.highest, filledEpoch })),
    );
  }

  async #work(): Promise<void> {
    const { runtime, wakeIn, view, journal } = this.#parts;
    const deadline = runtime.now() + SLICE_MS;
    await this.#checkMirrors();
    for (let busy = true; busy; ) {
      if (runtime.now() > deadline) return wakeIn(0);
      const pruned =
        !view.move && this.#pruner.due && (await this.#mirrorsFilled()) && !view.move && this.#pruner.step();
      if (pruned) await journal.untilCommitted(journal.head);
      busy = (await this.#garbage.step()) || pruned;
    }
  }

  #mirrorsUp(): boolean {
    const { view } = this.#parts;
    return view.mirrorSet?.mirrors.every((agent) => isUp(view.map, agent)) ?? false;
  }

  async #checkMirrors(): Promise<void> {
    const { view, journal, replicator, wakeIn } = this.#parts;
    const situation = (): string =>
      JSON.stringify([
        journal.head,
        view.mirrorSet,
        view.mirrorSet?.mirrors.map((agent) => view.map.health[agent]?.since),
      ]);
    if (situation() === this.#settled.value || (!this.#mirrorsUp() && journal.head === journal.committed)) return;
    replicator.flushNow();
    if (!(await this.#mirrorsFilled())) return wakeIn(SOON_MS);
    if (view.mirrorSet?.former.length) await this.#poll();
    if (replicator.quiet) this.#settled.set(situation());
  }

  /** Waits a short while for every mirror to hold the whole stream. A mirror that is down is replaced for it. */
  async #mirrorsFilled(): Promise<boolean> {
    const { replicator, runtime, view, peers, stream } = this.#parts;
    const set = view.mirrorSet;
    if (set && !this.#mirrorsUp()) {
      const failed = set.mirrors.filter((agent) => !isUp(view.map, agent));
      view.adopt({ map: await view.ask(peers.manager.reseal({ stream, epoch: set.epoch, failed })) });
      if (!this.#mirrorsUp()) return false;
    }
    replicator.kick();
    const deadline = runtime.now() + LIMITS.mirrorMs;
    for (let pauseMs = 2; replicator.filledEpoch === null && runtime.now() < deadline; pauseMs *= 2)
      await sleep(runtime, Math.min(pauseMs, 100));
    return replicator.filledEpoch !== null;
  }
}
