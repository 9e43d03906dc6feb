import type { CopyRef, RowBatch } from "../api/agent.ts";
import type { Restored, RestoreRequest } from "../api/range.ts";
import { sleep } from "../async.ts";
import { DifsError, hasCode } from "../errors.ts";
import { contains } from "../keyspace.ts";
import { LIMITS } from "../limits.ts";
import { Cell } from "../storage.ts";
import type { Source } from "../stream/coverage.ts";
import { RowTable } from "../stream/row-table.ts";
import { contentOf, isEntry } from "../stream/rows.ts";
import type { RangeParts } from "./parts.ts";

const SLICE_MS = 2000;

interface Progress {
  step: "start" | "copy" | "replay" | "holders" | "done";
  /** The last row of the old stream that this step has dealt with. */
  llsn: number;
  /** How many agents' inventories have been read, and how far into the next. */
  agent: number;
  copy: CopyRef | null;
  renumbered: number;
}

/** Builds a new stream, and all that follows from it, from the mirrors of an old one. Each step is stored, so it resumes. */
export class Restore {
  readonly #parts: RangeParts;
  readonly #progress: Cell<Progress>;
  /** The old stream under its own LLSNs, which its `prune` rows refer to. */
  readonly #old: RowTable;
  #working: Promise<Restored> | undefined;

  constructor(parts: RangeParts) {
    this.#parts = parts;
    this.#progress = new Cell<Progress>(parts.sql, "restore", {
      step: "start",
      llsn: 0,
      agent: 0,
      copy: null,
      renumbered: 0,
    });
    this.#old = new RowTable(parts.sql, "old_rows");
  }

  /** Works for a short while, and says how far it has come. */
  advance(request: RestoreRequest): Promise<Restored> {
    this.#working ??= this.#slice(request).finally(() => {
      this.#working = undefined;
      this.#progress.reload();
    });
    return this.#working;
  }

  async #slice(request: RestoreRequest): Promise<Restored> {
    const { view, runtime, replicator, journal, stream } = this.#parts;
    await view.refresh();
    const { recovery } = view.map.record;
    if (!recovery?.ranges.some((slot) => slot.stream === stream))
      throw new DifsError("conflict", "Another run of recovery has finished or started meanwhile. Run it again.");
    const deadline = runtime.now() + SLICE_MS;
    // The clock stands still in a Worker until it waits for something.
    while (this.#progress.value.step !== "done" && runtime.now() < deadline)
      await Promise.all([this.#step(request), sleep(runtime, 0)]);
    if (this.#progress.value.step !== "done") return this.#report("rebuilding");
    if (!recovery.numbering) return this.#report("rebuilt");

    while (!replicator.quiet && runtime.now() < deadline) {
      replicator.flushNow();
      await sleep(runtime, 20);
    }
    if (replicator.quiet && journal.committed === journal.head) {
      replicator.noteRebuilt();
      return this.#report("mirrored");
    }
    const down = view.mirrorSet?.mirrors.find((agent) => !view.map.health[agent]?.up);
    if (down) throw new DifsError("agent-down", `Agent ${down} has disconnected.`);
    return this.#report("rebuilt");
  }

  async #step(request: RestoreRequest): Promise<void> {
    const { journal, sql, runtime } = this.#parts;
    const progress = this.#progress;
    switch (progress.value.step) {
      case "start":
        return journal.write(() => {
          sql.script(RowTable.schema("old_rows"));
          // The old Range may have pruned the answer to any request that is still under way.
          journal.raiseHorizons({ forgottenAt: runtime.now() });
          progress.patch({ step: "copy" });
        });
      case "copy":
        return this.#copy(request);
      case "replay":
        return journal.write(() => this.#replay(request));
      default:
        return this.#findHolders(request);
    }
  }

  async #copy({ from, sources }: RestoreRequest): Promise<void> {
    const { peers, journal } = this.#parts;
    const { llsn } = this.#progress.value;
    const source = sources.find(({ through }) => through > llsn);
    if (!source) return this.#progress.patch({ step: "replay", llsn: 0 });
    const after = Math.max(llsn, source.after);
    const read = ({ agent, through }: Source["spares"][number]): Promise<RowBatch> =>
      peers.agent(agent).rows({ stream: from, after, through });
    let reading = read(source);
    for (const spare of source.spares.filter(({ through }) => through > after)) {
      reading = reading.catch((error: unknown) =>
        hasCode(error, "copy-corrupt") ? read(spare) : Promise.reject(error),
      );
    }
    const batch = await reading;
    journal.write(() => {
      this.#old.apply(batch, llsn);
      this.#progress.patch({ llsn: batch.through });
    });
  }

  #replay({ span }: RestoreRequest): void {
    const { journal, sql } = this.#parts;
    const { through, rows } = this.#old.after(this.#progress.value.llsn, Number.MAX_SAFE_INTEGER);
    for (const row of rows) {
      // Rows outside the span are `prune` rows, or were on their way in or out in a move.
      if (!contains(span, row.hash)) continue;
      const content = contentOf(row);
      // A name's entries must keep their order, so those after one that gets a new GLSN get new ones too.
      const follows = isEntry(content) && journal.pendingFor(row.name, row.hash).length > 0;
      journal.adopt(follows ? { ...row, glsn: null } : row, content, {});
    }
    if (rows.length > 0 && through < Number.MAX_SAFE_INTEGER) {
      this.#progress.patch({ llsn: through });
    } else {
      sql.script("DROP TABLE old_rows");
      this.#progress.patch({ step: "holders", renumbered: journal.pending.length });
    }
  }

  async #findHolders({ span, agents }: RestoreRequest): Promise<void> {
    const { peers, journal, extents } = this.#parts;
    const { agent: index, copy: after } = this.#progress.value;
    const agent = agents[index];
    if (agent === undefined) return this.#progress.patch({ step: "done" });
    const copies = await peers.agent(agent).inventory({ span, after, limit: LIMITS.inventoryItems });
    journal.write(() => {
      for (const copy of copies) extents.changeHolders(copy, (holders) => [...holders, agent]);
      this.#progress.patch(
        copies.length < LIMITS.inventoryItems ? { agent: index + 1, copy: null } : { copy: copies.at(-1) ?? null },
      );
    });
  }

  #report(stage: Restored["stage"]): Restored {
    const { sql, journal, extents } = this.#parts;
    const query =
      "SELECT count(*) AS objects, total(versions) AS versions FROM (SELECT count(*) AS versions FROM versions WHERE +deleted IS NULL GROUP BY path, name)";
    const [counts] = stage === "mirrored" ? sql.all<{ objects: number; versions: number }>(query) : [];
    return {
      stage,
      llsn: journal.head,
      objects: counts?.objects ?? 0,
      versions: counts?.versions ?? 0,
      renumbered: this.#progress.value.renumbered,
      extents: extents.placements().reduce((sum, placement) => sum + placement.extents, 0),
      lost:
        stage === "rebuilding" ? 0 : (extents.placements().find(({ holders }) => holders.length === 0)?.extents ?? 0),
    };
  }
}
