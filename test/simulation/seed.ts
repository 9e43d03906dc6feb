import "./limits.ts";
import type { ClusterOptions } from "./cluster/cluster.ts";
import { Aftermath } from "./drivers/aftermath.ts";
import { Faults } from "./drivers/faults.ts";
import { type Focus, Storm } from "./drivers/storm.ts";
import { Workload } from "./drivers/workload.ts";
import { Simulation } from "./simulation.ts";
import type { Random } from "./world/random.ts";
import { Violation, World } from "./world/world.ts";

export interface Verdict {
  failure: { rule: string; message: string } | undefined;
  counts: Record<string, number>;
}

const USUAL = { copies: 3, minCopies: 2 };
const UNUSUAL = [
  { copies: 2, minCopies: 2 },
  { copies: 2, minCopies: 1 },
  { copies: 3, minCopies: 3 },
];

function chooseCluster(random: Random): ClusterOptions {
  const agents = random.between(3, 5);
  return {
    agents,
    zones: random.pick([agents, 2]),
    skewMs: random.pick([0, 0, 50, 500]),
    settings: {
      ...(random.chance(0.7) ? USUAL : random.pick(UNUSUAL)),
      repairAfter: random.pick([3000, 8000]),
      retention: random.pick([4000, 3_600_000, 3_600_000]),
      uploadExpiry: 15_000,
      ...(random.chance(0.1) && { splitAt: 25 }),
    },
  };
}

async function script(simulation: Simulation, focus: Focus): Promise<void> {
  const { world, operator } = simulation;
  const workload = new Workload(simulation, world.random.between(2, 6));
  const faults = new Faults(simulation);
  world.spawn(operator.standBy());
  await new Storm(simulation, workload, faults).run(focus);
  await new Aftermath(simulation, workload, faults).run();
}

/** One whole run. With `print`, it tells each step. */
export async function runSeed(seed: number, focus: Focus = {}, print?: (line: string) => void): Promise<Verdict> {
  const world = new World(seed, print);
  const failure = await Simulation.run(world, chooseCluster(world.random), (simulation) =>
    script(simulation, focus),
  ).then(
    () => undefined,
    (error: Error) =>
      error instanceof Violation
        ? { rule: error.rule, message: error.message }
        : { rule: "crash", message: String(error.stack) },
  );
  return { failure, counts: { ...world.counts, steps: world.step } };
}
