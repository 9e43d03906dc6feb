import { isUp, type Member, type MirrorSet, memberOf, openMirrorSet } from "../cluster.ts";
import { activeMembers, nextPlace, rank } from "../placement.ts";
import type { Runtime } from "../runtime.ts";
import { effectiveSettings } from "../settings.ts";
import type { State } from "./state.ts";

const FIRST_REST_MS = 2000;
const LONGEST_REST_MS = 60_000;

/** Chooses each stream's mirrors. A new choice seals the old epoch. */
export class Epochs {
  readonly #runtime: Runtime;
  /** Agents that failed as mirrors while they looked up. Each rests, longer every time, before it is tried again. */
  readonly #resting = new Map<string, { until: number; restMs: number }>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  noteFailure(agent: string): void {
    const now = this.#runtime.now();
    const last = this.#resting.get(agent);
    if (last && now < last.until) return;
    const restMs =
      last && now < last.until + LONGEST_REST_MS ? Math.min(2 * last.restMs, LONGEST_REST_MS) : FIRST_REST_MS;
    this.#resting.set(agent, { until: now + restMs, restMs });
  }

  noteReconnection(agent: string): void {
    this.#resting.delete(agent);
  }

  /**
   * The mirrors that `stream` should have, if they differ from those it has. A mirror that is down stays until
   * it holds up a write (`failed`) or `repairAfter` passes, so that a restart costs no copying.
   */
  plan(state: Readonly<State>, stream: string, failed: readonly string[] = []): string[] | null {
    const { record, health } = state;
    const set = openMirrorSet(record, stream);
    if (!set) return null;
    const now = this.#runtime.now();
    const { copies, minCopies, repairAfter } = effectiveSettings(record.settings);
    const stays = (member: Member | undefined): member is Member => {
      if (!member || member.draining || failed.includes(member.name)) return false;
      return isUp(state, member.name) || (failed.length === 0 && now - (health[member.name]?.since ?? 0) < repairAfter);
    };
    const chosen = set.mirrors
      .map((name) => memberOf(record, name))
      .filter(stays)
      .slice(0, copies);
    if (chosen.length === copies && set.mirrors.length === copies) return null;

    const ranked = rank(activeMembers(state), stream).filter(({ name }) => !failed.includes(name));
    const fill = (candidates: Member[], count: number): void => {
      while (chosen.length < count) {
        const member = nextPlace(candidates, chosen);
        if (!member) return;
        chosen.push(member);
      }
    };
    fill(
      ranked.filter(({ name }) => (this.#resting.get(name)?.until ?? 0) <= now),
      copies,
    );
    fill(ranked, minCopies);

    const mirrors = chosen.map(({ name }) => name).sort();
    return mirrors.length < minCopies || mirrors.join() === set.mirrors.join() ? null : mirrors;
  }

  /** Brings `stream`, or every stream, to its plan. */
  settle(
    draft: State,
    streams: readonly string[] = Object.keys(draft.record.streams),
    failed: readonly string[] = [],
  ): void {
    for (const stream of streams) {
      const mirrors = this.plan(draft, stream, failed);
      if (!mirrors) continue;
      const set = draft.record.streams[stream] as MirrorSet;
      const former = [...new Set([...set.former, ...set.mirrors])].filter(
        (name) => !mirrors.includes(name) && memberOf(draft.record, name),
      );
      draft.record.streams[stream] = { epoch: set.epoch + 1, mirrors, former };
    }
  }
}
