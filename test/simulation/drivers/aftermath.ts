import { memberOf } from "../../../core/cluster.ts";
import { atRest } from "../checks/rest.ts";
import type { Simulation } from "../simulation.ts";
import type { Client, Result } from "./client.ts";
import type { Faults } from "./faults.ts";
import type { Workload } from "./workload.ts";

const SCRUB_GAP_MS = 12_000;

/** The second part of a run. With the faults over, the cluster must serve everything, mend itself and leak nothing. */
export class Aftermath {
  readonly #simulation: Simulation;
  readonly #workload: Workload;
  readonly #faults: Faults;
  readonly #client: Client;

  constructor(simulation: Simulation, workload: Workload, faults: Faults) {
    this.#simulation = simulation;
    this.#workload = workload;
    this.#faults = faults;
    this.#client = simulation.client();
  }

  async run(): Promise<void> {
    const simulation = this.#simulation;
    const { world, cluster, operator } = simulation;
    const client = this.#client;
    this.#faults.heal();
    if (this.#faults.absent.size > 0) {
      await simulation.until("the edge is recovered without an agent", () => cluster.state?.state === "ready");
      this.#faults.absent.clear();
      this.#faults.heal();
    }
    await this.#restoreMembership();
    for (const name of this.#workload.names)
      await this.#succeed(`${name} takes a write`, () =>
        client.write(name, { kind: "put", size: this.#workload.newSize() }),
      );
    await this.#untilRest();
    simulation.expectStaleReads(false);
    await this.#readEverything();

    if (world.random.chance(0.6)) return;
    for (const name of this.#workload.names)
      await this.#succeed(
        `${name} is deleted`,
        () => client.write(name, { kind: "delete", version: null }),
        "not-found",
      );
    await this.#succeed("the log is trimmed", () => operator.trim());
    await this.#untilRest();
    // Whatever the agents still hold must not bring a deleted object back.
    if (world.random.chance(0.3)) cluster.restoreEdge();
    await this.#readEverything();
  }

  /** Forgets the agents that are gone, and calls off drains that too few others are left for. */
  #restoreMembership(): Promise<void> {
    const { cluster, operator } = this.#simulation;
    return this.#simulation.until("every member is up", async () => {
      const { state } = cluster;
      if (state?.state !== "ready") return `The cluster is ${state?.state}.`;
      const present = [...cluster.agents.values()].filter(({ gone }) => !gone);
      const gone = state.record.members.find(({ name }) => cluster.agents.get(name)?.gone);
      if (gone) return `forget ${gone.name}: ${(await operator.forget(gone.name)).code}`;
      const away = present.find(({ connected }) => !connected);
      if (away) return `${away.name} is not connected.`;
      const draining = present.filter(({ name }) => memberOf(state.record, name)?.draining);
      if (present.length - draining.length >= cluster.settings.copies) return true;
      if (draining[0]) await operator.drain(draining[0].name, false);
      else cluster.addAgent();
      return "Too few agents are staying.";
    });
  }

  /** Damage that no read meets, and the orphans of a Gateway that died, wait for a scrub or a sweep. */
  async #untilRest(): Promise<void> {
    const simulation = this.#simulation;
    const { world, operator } = simulation;
    let scrubAt = world.now + SCRUB_GAP_MS / 2;
    const rested = async (): Promise<string | true> => {
      await this.#restoreMembership();
      if (world.now > scrubAt) {
        scrubAt = world.now + SCRUB_GAP_MS;
        await operator.scrub();
      }
      return atRest(simulation);
    };
    await simulation.until("the cluster is at rest", rested, 120_000);
  }

  async #readEverything(): Promise<void> {
    const client = this.#client;
    await this.#simulation.world.sleep(1);
    for (const name of this.#workload.names) {
      for (const version of await this.#succeed(`${name}'s versions are read`, () => client.versions(name)))
        await this.#succeed(`${name} is read`, () => client.get(name, version), "not-found");
    }
    await this.#succeed("the objects are listed", () => client.list({ limit: 100, delimiter: "" }));
    while (!(await this.#succeed("the feed is read", () => client.follow(100))));
  }

  async #succeed<T>(what: string, attempt: () => Promise<Result<T>>, alsoFine?: string): Promise<T> {
    let result: Result<T> | undefined;
    await this.#simulation.until(what, async () => {
      result = await attempt();
      return result.code === undefined || result.code === alsoFine || result.code;
    });
    return result?.value as T;
  }
}
