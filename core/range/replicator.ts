import type { Append, MirrorState, RowBatch } from "../api/agent.ts";
import { backoffMs, coalesce, sleep } from "../async.ts";
import { fewestMirrors, isUp, openMirrorSet, tooFewAgents } from "../cluster.ts";
import { DifsError, hasCode, messageOf } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { activeMembers } from "../placement.ts";
import { Cell } from "../storage.ts";
import { packBatch } from "../stream/packing.ts";
import { rowChecksum } from "../stream/row-table.ts";
import type { Journal } from "./journal.ts";
import { MirrorLane } from "./mirror-lane.ts";
import type { RangePorts } from "./ports.ts";
import type { ClusterView } from "./view.ts";

/** How long GLSNs wait for new rows to ride with, so that a busy stream syncs once per batch and not twice. */
const STAMP_DELAY_MS = { lone: 25, busy: 250 };
/** With no caller waiting, failures beyond these are left to the next tick. */
const IDLE_RETRIES = 2;

/** Sending a row costs a Range far less than taking one in does. */
const FILL_STEPS = 4;

const packings = new WeakMap<RowBatch, Uint8Array>();

/** Mirrors that are in step get the same batch. */
function packed(batch: RowBatch): Uint8Array {
  const bytes = packings.get(batch) ?? packBatch(batch);
  packings.set(batch, bytes);
  return bytes;
}

/**
 * Commits a Range's rows: sends them to the mirrors, hands their reports to the Manager, and applies the cut.
 * Each step starts at once when idle, and takes along whatever has arrived meanwhile.
 */
export class Replicator {
  /** Reports to the Manager and applies its answer, which includes every cut made before this call. */
  readonly report: () => Promise<void>;
  readonly #ports: RangePorts;
  readonly #view: ClusterView;
  readonly #journal: Journal;
  /** A recovery committed the rows up to here on fewer than `minCopies` mirrors. */
  readonly #thinThrough: Cell<number>;
  #lanes: MirrorLane[] = [];
  #epoch = -1;
  /** The head when this Range learned of the epoch. No earlier epoch can commit a row beyond it. */
  #epochStart = 0;
  /** No mirror can rightly have a row beyond this. */
  #sent: number;
  #reporting = false;
  #committedAt = Number.NEGATIVE_INFINITY;
  #flush: "idle" | "armed" | "due" = "idle";

  constructor(ports: RangePorts, view: ClusterView, journal: Journal) {
    this.#ports = ports;
    this.#view = view;
    this.#journal = journal;
    this.#thinThrough = new Cell(ports.sql, "thinThrough", 0);
    this.#sent = journal.head;
    this.report = coalesce(() => this.#report());
  }

  /** The epoch, if all its mirrors are known to hold every row that may have been committed. */
  get filledEpoch(): number | null {
    const needed = Math.max(this.#epochStart, this.#journal.committed);
    return this.#synced() >= needed && this.#lanes.every(({ state }) => !state?.gap) ? this.#epoch : null;
  }

  /** Whether the mirrors have all that there is, GLSNs included. */
  get quiet(): boolean {
    return this.filledEpoch !== null && this.#lanes.every(({ state }) => state?.stamped === this.#journal.head);
  }

  /** Starts whatever work there is. */
  kick(): void {
    this.#followMap();
    for (const lane of this.#lanes) {
      if (!lane.sending && lane.lacks(this.#flush === "due"))
        this.#ports.runtime.background(this.#pump(lane, "sending", () => lane.nextMessage(this.#flush === "due")));
      if (!lane.filling && lane.state?.gap)
        this.#ports.runtime.background(
          this.#pump(lane, "filling", () =>
            lane.nextFill(this.#ports.demand.busy ? FILL_STEPS * LIMITS.busyRows : LIMITS.batchRows),
          ),
        );
    }
    if (!this.#reporting && this.#synced() > this.#journal.committed) this.#ports.runtime.background(this.#commit());
  }

  /** Waits a short while for every mirror to hold the whole stream. A mirror that is down is replaced for it. */
  async untilFilled(): Promise<boolean> {
    const { runtime, peers, stream } = this.#ports;
    const view = this.#view;
    const down = (): string[] => view.mirrorSet?.mirrors.filter((agent) => !isUp(view.map, agent)) ?? [];
    if (down().length > 0)
      view.adopt({
        map: await view.ask(peers.manager.reseal({ stream, epoch: view.mirrorSet?.epoch ?? 0, failed: down() })),
      });
    if (down().length > 0) {
      await sleep(runtime, LIMITS.heartbeatMs);
      return false;
    }
    this.kick();
    const deadline = runtime.now() + LIMITS.mirrorMs;
    for (let pauseMs = 1; this.filledEpoch === null && runtime.now() < deadline; pauseMs *= 2)
      await sleep(runtime, Math.min(pauseMs, 100));
    return this.filledEpoch !== null;
  }

  /** Call it when a recovery has mirrored the whole stream. */
  noteRebuilt(): void {
    if (this.#lanes.length < this.#view.map.settings.minCopies) this.#thinThrough.set(this.#journal.head);
  }

  /** Resolves once row `llsn` is committed and on `minCopies` disks, so that a write may be answered from it. */
  async untilDurable(llsn: number): Promise<void> {
    await this.#journal.untilCommitted(llsn);
    if (llsn > this.#thinThrough.value) return;
    if (!(await this.untilFilled()))
      throw new DifsError("outcome-unknown", "A recovery found this write, but too few agents have it yet.");
    this.#thinThrough.set(0);
  }

  /** Forgets what the mirrors have reported. */
  askAgain(): void {
    this.#lanes = [];
    this.kick();
  }

  /** Keeps up with a new map, without waking agents for a Range that has nothing to send. */
  onMapChange(): void {
    if (this.#lanes.length > 0 || this.#journal.head > this.#journal.committed) this.kick();
  }

  #followMap(): void {
    const view = this.#view;
    const set =
      view.known && view.map.state !== "recovery-needed"
        ? openMirrorSet(view.map.record, this.#ports.stream)
        : undefined;
    if (set?.epoch !== this.#epoch) {
      this.#epoch = set?.epoch ?? -1;
      this.#epochStart = this.#journal.head;
      this.#lanes = [];
    }
    this.#lanes = (set?.mirrors ?? []).map((agent) => {
      const health = view.map.health[agent];
      const lane = this.#lanes.find((known) => known.agent === agent);
      return lane && (!health?.up || lane.since === health.since)
        ? lane
        : new MirrorLane(this.#journal, agent, health?.since ?? 0);
    });
  }

  /** The row that every mirror has reached, or -1 if not enough have reported. */
  #synced(): number {
    const lanes = this.#lanes;
    if (lanes.length === 0 || lanes.length < fewestMirrors(this.#view.map)) return -1;
    return Math.min(...lanes.map(({ state }) => state?.head ?? -1));
  }

  async #pump(
    lane: MirrorLane,
    role: "sending" | "filling",
    nextMessage: () => Partial<Append> | undefined,
  ): Promise<void> {
    lane[role] = true;
    try {
      while (this.#lanes.includes(lane)) {
        const message = nextMessage();
        if (!message) return;
        if (await this.#send(lane, message)) {
          this.kick();
        } else {
          if (lane.failures > IDLE_RETRIES && this.#journal.waiting === 0) return;
          if (this.#lanes.includes(lane))
            await sleep(this.#ports.runtime, backoffMs(this.#ports.runtime, lane.failures, 10, 500));
        }
      }
    } finally {
      lane[role] = false;
    }
  }

  /** Returns whether the mirror reported. If it fails or is slow, asks for an epoch without it. */
  async #send(lane: MirrorLane, message: Partial<Append>): Promise<boolean> {
    const { runtime, peers, stream } = this.#ports;
    const view = this.#view;
    const { next, fill, ...rest } = message;
    this.#sent = Math.max(this.#sent, next?.through ?? 0);
    const holdsUp = (): boolean => !fill && this.#journal.head > this.#journal.committed;
    const cancel = runtime.timer(LIMITS.mirrorMs, () => holdsUp() && runtime.background(this.#replace(lane, false)));
    try {
      const state = await peers.agent(lane.agent).append({
        stream,
        epoch: this.#epoch,
        record: view.stamp,
        highest: this.#journal.highestSeen,
        ...rest,
        ...(next && { payload: packed(next) }),
        ...(fill && { payload: packBatch(fill), filling: true }),
      });
      cancel();
      if (state.head > this.#sent || (!lane.state && this.#differs(state)))
        await view.halt(`Agent ${lane.agent} has a row ${state.head} of stream ${stream} that its Range has lost.`);
      // An answer to a fill may be older than one to an append, and the other way round. Each field only moves one way.
      const { state: known } = lane;
      lane.state =
        known && fill ? { ...known, gap: state.head < (known.gap?.through ?? 0) ? known.gap : state.gap } : state;
      lane.suspect = false;
      lane.failures = 0;
      return true;
    } catch (error) {
      cancel();
      lane.failures++;
      if (hasCode(error, "recovery-needed")) {
        await view.halt(error.message).catch(() => {});
      } else if (hasCode(error, "stale")) {
        await view.refresh().catch(() => {});
      } else if (!hasCode(error, "unavailable", "overloaded") || lane.failures > 1) {
        if (lane.failures === 1) runtime.log("mirror-failed", { stream, agent: lane.agent, error: messageOf(error) });
        if (holdsUp() || !hasCode(error, "agent-down")) await this.#replace(lane, true);
      }
      return false;
    }
  }

  /** A Range that was rolled back may have written other rows in place of those that it lost. */
  #differs({ head, tip }: MirrorState): boolean {
    const own = this.#journal.rows.get(head);
    return own !== undefined && tip !== null && tip !== rowChecksum(own);
  }

  async #replace(lane: MirrorLane, failed: boolean): Promise<void> {
    if (!this.#lanes.includes(lane)) return;
    const { peers, stream } = this.#ports;
    const view = this.#view;
    const epoch = this.#epoch;
    lane.suspect = true;
    const suspects = this.#lanes.filter(({ suspect }) => suspect).map(({ agent }) => agent);
    const map = await view.ask(peers.manager.reseal({ stream, epoch, failed: suspects })).catch(() => null);
    if (!map) return;
    view.adopt({ map });
    const others = activeMembers(view.map).filter(({ name }) => !suspects.includes(name)).length;
    if (failed && this.#epoch === epoch && others < map.settings.minCopies)
      this.#journal.giveUp(tooFewAgents(others, map.settings.minCopies).message);
  }

  async #commit(): Promise<void> {
    const { runtime } = this.#ports;
    const journal = this.#journal;
    this.#reporting = true;
    try {
      for (let failures = 0; this.#synced() > journal.committed; ) {
        const before = journal.committed;
        if ((journal.pending[0]?.row.llsn ?? Number.POSITIVE_INFINITY) > this.#synced())
          journal.advance(this.#synced());
        else
          await this.report().catch((error: unknown) =>
            runtime.log("report-failed", { stream: this.#ports.stream, error: messageOf(error) }),
          );
        if (journal.committed > before) {
          failures = 0;
          this.#flushSoon();
        } else {
          if (++failures > IDLE_RETRIES && journal.waiting === 0) return;
          if (failures > 1) await sleep(runtime, backoffMs(runtime, failures, 10, 500));
        }
      }
    } finally {
      this.#reporting = false;
    }
  }

  async #report(): Promise<void> {
    const { peers, stream } = this.#ports;
    const journal = this.#journal;
    const view = this.#view;
    const entriesUpTo = (head: number): number => journal.pending.findLastIndex(({ row }) => row.llsn <= head) + 1;
    const uncommitted = Object.fromEntries(
      this.#lanes.map(({ agent, state }) => [agent, entriesUpTo(state?.head ?? 0)]),
    );
    const synced = Math.max(0, this.#synced());
    const report = {
      stream,
      epoch: this.#epoch,
      highest: journal.highest,
      given: journal.given,
      uncommitted,
      llsn: synced,
      revision: view.revision,
    };
    try {
      const answer = await view.ask(peers.manager.report(report));
      journal.advance(synced, answer);
      view.adopt(answer);
    } catch (error) {
      if (hasCode(error, "stale", "recovery-needed")) await view.halt(`Stream ${stream} is behind the Manager's cuts.`);
      throw error;
    }
  }

  /** Sends the mirrors their GLSNs, unless new rows take them along first. */
  flushNow(): void {
    this.#flush = "due";
    this.kick();
  }

  #flushSoon(): void {
    const { runtime } = this.#ports;
    const busy = runtime.now() - this.#committedAt < STAMP_DELAY_MS.busy;
    this.#committedAt = runtime.now();
    if (this.#flush === "armed") return;
    this.#flush = "armed";
    runtime.timer(STAMP_DELAY_MS[busy ? "busy" : "lone"], () => this.flushNow());
  }
}
