import type { Command } from "commander";
import { startAgent } from "../../agent/index.ts";
import { checkAgentName } from "../../core/cluster.ts";
import { parseSize } from "../../core/units.ts";
import { example, parsedBy } from "../arguments.ts";
import { findCluster, type GlobalOptions } from "../connection.ts";
import { aborted, stopSignal } from "../lifetime.ts";

interface Options extends GlobalOptions {
  name: string;
  dir: string;
  zone?: string;
  capacity?: number;
  parent?: string;
}

const agentName = parsedBy((name) => {
  checkAgentName(name);
  return name;
});

async function run(options: Options): Promise<void> {
  const { name, dir, zone, capacity, parent } = options;
  const stopped = aborted(stopSignal());
  const agent = await Promise.race([
    startAgent({ name, dir, zone, capacity, parent, ...findCluster(options) }),
    stopped,
  ]);
  if (!agent) return;
  // `difs up` waits for this.
  if (process.connected) process.send?.("started");
  await Promise.race([agent.closed, stopped.then(() => agent.stop())]);
}

export function addAgent(program: Command): void {
  program
    .command("agent")
    .description("run one storage agent; its first start needs a join or admin token")
    .requiredOption("--name <name>", "its name in the cluster", agentName)
    .requiredOption("--dir <dir>", "the folder for its data and its credential")
    .option("--zone <zone>", "what it may fail together with; copies go to different zones")
    .option("--capacity <size>", "the most it may store, such as 2TB", parsedBy(parseSize))
    .option("--parent <agent>", "the agent whose largest range it splits on joining", agentName)
    .addHelpText(
      "after",
      example("DIFS_TOKEN=... difs agent --url https://difs.example.com --name disk1 --dir /mnt/disk1"),
    )
    .action((_options, command: Command) => run(command.optsWithGlobals()));
}
