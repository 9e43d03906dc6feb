/** With every fault lifted, the cluster must come to rest with all that it acknowledged, and nothing more. */

import { inParallel } from "../../core/async.ts";
import type { StatusDocument } from "../../core/documents.ts";
import { LIMITS } from "../../core/limits.ts";
import { extentDeadline } from "../../core/manifest.ts";
import { idOfFile } from "../../test/support/disks.ts";
import { checkCopies, checkDigests, checkLeaks, type Needed, strayFiles } from "./checks/disks.ts";
import { liveAt, logOf } from "./checks/log.ts";
import type { Workload } from "./clients/workload.ts";
import { type Change, describe, inDoubt, type Operation, ofType } from "./history.ts";
import type { Rig } from "./rig.ts";
import { eventually, expectSoon } from "./waiting.ts";

const KIND = "afterwards";
const READERS = 4;

export class Aftermath {
  readonly #rig: Rig;
  readonly #workload: Workload;
  readonly #history: readonly Operation[];
  readonly #signal: AbortSignal;

  constructor(rig: Rig, workload: Workload, history: readonly Operation[], signal: AbortSignal) {
    this.#rig = rig;
    this.#workload = workload;
    this.#history = history;
    this.#signal = signal;
  }

  /** Ends the history with the rest of the log, and returns the puts that the log leaves undeleted. */
  async closeLog(): Promise<Map<string, Change[]>> {
    const { http, feed } = this.#workload;
    // A refusal waits for the name's earlier writes, so none of those commits after this.
    for (const name of new Set(
      ofType(this.#history, "put", "delete")
        .filter(inDoubt)
        .map((write) => write.name),
    )) {
      const conditions = { ifMatch: [1] };
      await this.#answered(() => http.delete(KIND, { type: "delete", name, version: 1, conditions }, 0));
    }
    const { trimmedGlsn, highestGlsn } = await this.#untilCalm();
    for (let from = trimmedGlsn + 1; from <= highestGlsn; ) {
      const { result } = await this.#answered(() => feed.readOn(KIND, from));
      from = Math.max(from + 1, result?.next ?? 0);
    }
    await this.#answered(() => http.list(KIND, "/", 1000));
    return liveAt(logOf(this.#history));
  }

  /** Reads each version over HTTP and over NDN. The history's checks then judge the bytes. */
  async readBack(live: Map<string, Change[]>): Promise<Needed> {
    const { http, ndn } = this.#workload;
    const signal = this.#signal;
    const needed: Needed = { extents: new Map(), glsns: new Set() };
    await inParallel([...live], READERS, async ([name, puts]) => {
      await this.#answered(() => http.versions(KIND, name));
      for (const { version, glsn } of puts) {
        for (const read of [() => http.get(KIND, name, version), () => ndn.get(KIND, name, version)]) {
          const operation = await this.#answered(read);
          if (operation.outcome !== "ok") throw new Error(`An undeleted version is gone: ${describe(operation)}`);
        }
        const options = { version: version as number, signal };
        const { extents } = await eventually("a manifest", signal, () =>
          this.#rig.cluster.client.manifest(name, options),
        );
        for (const extent of extents) needed.extents.set(extent.id, extent);
        needed.glsns.add(glsn);
      }
    });
    return needed;
  }

  /** Lets the deleted versions go. It has to follow `closeLog`. */
  async endRetention(): Promise<void> {
    const signal = this.#signal;
    await eventually("new settings", signal, () => this.#rig.cluster.client.configure({ retention: 0 }, { signal }));
  }

  /** One scrub finds the damage that no reader met. It also starts a sweep, which is otherwise hours away. */
  async settle(needed: Needed): Promise<void> {
    const signal = this.#signal;
    const disks = this.#rig.machines.map(({ agent }) => agent);
    const ripe = (path: string): boolean => extentDeadline(idOfFile(path)) + LIMITS.clockSlackMs < Date.now();
    await eventually("orphans to pass their deadline", signal, () =>
      expectSoon(strayFiles(disks, needed).every(ripe), "Some have not."),
    );
    await eventually("a scrub that reaches every copy", signal, async () => {
      await this.#rig.cluster.client.scrub({ signal });
      // A starved agent can miss its heartbeats.
      expectSoon((await this.#untilCalm()).scrub.skipped === 0, "Some were skipped.");
    });
    await eventually("full replication with no leak", signal, async () => {
      requireCalm(await this.#rig.cluster.client.status({ signal }));
      for (const check of [checkCopies, checkLeaks, checkDigests]) {
        const found = [...check(disks, needed)];
        expectSoon(found.length === 0, `${found.length} things are wrong. ${found.slice(0, 5).join(" ")}`);
      }
    });
  }

  #untilCalm(): Promise<StatusDocument> {
    const signal = this.#signal;
    return eventually("the cluster to come to rest", signal, async () => {
      const status = await this.#rig.cluster.client.status({ signal });
      requireCalm(status);
      return status;
    });
  }

  #answered<T extends Operation>(perform: () => Promise<T>): Promise<T> {
    return eventually("an answer", this.#signal, async () => {
      const operation = await perform();
      expectSoon(["ok", "not-found", "precondition-failed"].includes(operation.outcome), describe(operation));
      return operation;
    });
  }
}

function requireCalm({ state, agents, move, lost, underReplicated, repair, scrub }: StatusDocument): void {
  const away = agents.filter((agent) => agent.state !== "up").length;
  const unrest = { away, move, lost, underReplicated, toRepair: repair.pending, scrubbing: scrub.running };
  expectSoon(state === "ready" && !Object.values(unrest).some(Boolean), JSON.stringify({ state, ...unrest }));
}
