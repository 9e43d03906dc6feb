import type { Simulation } from "../simulation.ts";
import type { Faults } from "./faults.ts";

/** Losses of stored state. A run has only as many of them as the design promises to survive. */
export class Disasters {
  readonly #simulation: Simulation;
  readonly #faults: Faults;

  constructor(simulation: Simulation, faults: Faults) {
    this.#simulation = simulation;
    this.#faults = faults;
  }

  /** The edge is lost, perhaps with an agent, and perhaps again while it is being rebuilt. */
  async loseEdge(): Promise<void> {
    const { world, cluster } = this.#simulation;
    const { random } = world;
    if (random.chance(0.5)) await this.#during(() => Boolean(cluster.state?.record.move), 150);
    if (cluster.settings.minCopies > 1 && this.#faults.absent.size === 0 && random.chance(0.5)) {
      const agent = this.#faults.someAgent();
      world.note("agent absent", agent.name);
      this.#faults.absent.add(agent);
      agent.life?.die();
    }
    world.note(cluster.state?.record.move ? "edge lost in a move" : "edge lost");
    cluster.restoreEdge();
    if (random.chance(0.6)) return;
    await this.#during(() => cluster.state?.state === "recovering", 800);
    world.note("edge lost again");
    cluster.restoreEdge();
  }

  /** An agent's disk is destroyed. The agent comes back empty, or never. */
  loseDisk(agent = this.#faults.someAgent()): void {
    const { world, cluster, durability } = this.#simulation;
    if (cluster.settings.minCopies === 1) return;
    const staying = [...cluster.agents.values()].filter(({ gone }) => !gone);
    const fate = world.random.pick(["gone", "gone", "same credential", "joins again"]);
    world.note(`disk lost, ${fate}`, agent.name);
    for (const id of agent.shelf.files.keys()) durability.harm(id);
    durability.disksLost++;
    agent.gone ||= fate === "gone";
    agent.loseDisk(fate === "same credential");
    world.after(world.random.scaled(8000), () => agent.start());
    if (agent.gone && staying.length <= cluster.settings.copies) cluster.addAgent();
  }

  /** Damages or deletes one copy of an extent, if that is its first mishap and it has another. */
  damageCopy(): void {
    const { world, durability } = this.#simulation;
    const { name, shelf } = this.#faults.someAgent();
    const file = world.random.pick([...shelf.files.values()]);
    if (!file || durability.harmed.has(file.id) || durability.copiesOf(file.id) < 2) return;
    durability.harm(file.id);
    file.corrupt = world.random.chance(0.5);
    if (!file.corrupt) shelf.files.delete(file.id);
    world.note(file.corrupt ? "copy corrupted" : "copy deleted", `${name} …${file.id.slice(-6)}`);
  }

  /** Adds a byte to one row of a mirror. */
  damageRow(): void {
    const { world } = this.#simulation;
    const { name, disk } = this.#faults.someAgent();
    const table = `rows_${this.#faults.someRange().name}`;
    const row = world.random.pick(disk.peek<{ llsn: number; body: Uint8Array }>(`SELECT llsn, body FROM ${table}`));
    if (!row) return;
    disk.peek(`UPDATE ${table} SET body = ? WHERE llsn = ?`, Uint8Array.of(...row.body, 0), row.llsn);
    world.note("row damaged", `${name} ${table} ${row.llsn}`);
  }

  blankManager(): void {
    const { world, cluster, durability } = this.#simulation;
    world.note("manager blanked");
    durability.edgeBehind = true;
    cluster.restore(cluster.manager);
  }

  blankRange(): void {
    const { world, cluster, durability } = this.#simulation;
    const host = this.#faults.someRange();
    world.note("range blanked", host.name);
    durability.edgeBehind = true;
    cluster.restore(host);
  }

  rollBackEdge(): Promise<void> {
    return this.#rollBack("edge");
  }

  rollBackManager(): Promise<void> {
    return this.#rollBack("manager");
  }

  rollBackRange(): Promise<void> {
    return this.#rollBack("range");
  }

  /** Takes a backup now, and later restores the edge, or one of its parts, from it. */
  async #rollBack(part: "edge" | "manager" | "range"): Promise<void> {
    const simulation = this.#simulation;
    const { world, cluster, durability } = simulation;
    const host = part === "range" ? this.#faults.someRange() : cluster.manager;
    const backup = cluster.backupEdge();
    world.trace?.("** backup taken");
    await world.sleep(world.random.between(200, 6000));
    world.note(`${part} rolled back`, host.name);
    durability.edgeBehind = true;
    simulation.expectStaleReads(true);
    if (part !== "range") simulation.witness.forgetCuts();
    if (part === "edge") cluster.restoreEdge(backup);
    else cluster.restore(host, backup.get(host.name));
  }

  /** Waits a few seconds for something to begin, and then until some moment in its first `lastsMs`. */
  async #during(begun: () => boolean, lastsMs: number): Promise<void> {
    const { world } = this.#simulation;
    for (let waited = 0; !begun() && waited < 5000; waited += 20) await world.sleep(20);
    await world.sleep(world.random.between(0, world.random.pick([1, 1, 4]) * lastsMs));
  }
}
